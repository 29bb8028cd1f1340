"""Each generator with its cost model (Reinecke 2012, sections 3.2 to 3.5).

A method turns a distribution into a ``Plan``: a function that draws, and the cost that the model
predicts for it. With n* phases and ℓ* blocks visited on average, and n states:

    method                 uniforms          logarithms   exponentials
    inversion              1                              n log2(1 / accuracy)
    play                   1 + 2 n*          n*
    count                  1 + 2 n*          n
    fe_diagonal            1 + ℓ* + n*       3 ℓ*
    simple_play            1 + n*            n*
    hfed, ehfed            1 + ℓ* + n*       1 + 2 ℓ*
    simple_count           1 + n*            1
    acceptance_rejection   its proposal's, one more uniform and n exponentials, for each trial

An evaluation of the distribution is charged as n exponentials, as in the thesis.
"""

from collections.abc import Callable

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.drawing.layout import BlockLayout, cumulated, horizon_of, ladder_of
from vcapp.distributions.drawing.plans import (
    Cost,
    Drawn,
    Plan,
    bisection,
    block_plan,
    finest,
    runner,
    visits,
)
from vcapp.distributions.forms.arguments import acyclic_order
from vcapp.distributions.forms.convert import to_canonical, to_monocyclic
from vcapp.distributions.forms.spectrum import pole_blocks, start_on
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.blocks import Block, branch_moves, find_branches, is_repeated
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain
from vcapp.errors import InputError

_MOST_LADDER_STATES = 500
#: A signed form that needs more trials than this for a value is not worth having.
_MOST_TRIALS = 50.0
_BATCH = 1 << 16


def play(distribution: PhaseType) -> Plan:
    start, moves = distribution.chain()
    tables = cumulated(np.vstack([moves, np.r_[start, 0.0]])), moves.sum(axis=1)
    return Plan(runner("play", *tables), *(Cost(1 + 2 * n, n) for n in visits(start, moves)))


def count(distribution: PhaseType) -> Plan:
    start, moves = distribution.chain()
    tables = cumulated(np.vstack([moves, np.r_[start, 0.0]])), moves.sum(axis=1)
    costs = (Cost(1 + 2 * n, float(len(start))) for n in visits(start, moves))
    return Plan(runner("count", *tables, np.zeros(len(start), dtype=np.int64)), *costs)


def as_bidiagonal(distribution: PhaseType) -> PhaseType:
    """The distribution itself if it is one line of phases, and else its canonical form."""
    moves = distribution.chain()[1]
    acyclic_order(moves, "simple_play")
    return distribution if len(find_branches(moves) or ()) == 1 else to_canonical(distribution)


def as_fe_diagonal(distribution: PhaseType) -> PhaseType:
    """The distribution itself if it is one line of blocks, and else its monocyclic form."""
    moves = distribution.chain()[1]
    if len(find_branches(moves) or ()) == 1:
        return distribution
    return to_monocyclic(distribution) if phase_order(moves) is None else to_canonical(distribution)


def simple_play(distribution: PhaseType) -> Plan:
    start, moves = as_bidiagonal(distribution).chain()
    draw = runner("simple_play", cumulated(start), moves.sum(axis=1))
    return Plan(draw, *(Cost(1 + n, n) for n in visits(start, moves)))


def _layout(
    distribution: PhaseType, name: str, form: str, suits: Callable[[list[Block]], bool]
) -> BlockLayout:
    if isinstance(distribution, HyperErlang):
        return BlockLayout.of_hyper_erlang(
            distribution.weights, distribution.shapes, distribution.rates
        )
    start, moves = distribution.chain()
    branches = find_branches(moves)
    if branches is None or not all(map(suits, branches)):
        raise InputError(
            f"{name} needs branches that are each {form}, but this distribution has another form: "
            "use 'fe_diagonal' or 'play', which take any distribution"
        )
    return BlockLayout.of(start, branches)


def fe_diagonal(distribution: PhaseType) -> Plan:
    line = as_fe_diagonal(distribution)
    return block_plan(_layout(line, "fe_diagonal", "a line", bool), alike=False)


def hfed(distribution: PhaseType) -> Plan:
    form = "one feedback-Erlang block"
    return block_plan(_layout(distribution, "hfed", form, lambda b: len(b) == 1), alike=True)


def ehfed(distribution: PhaseType) -> Plan:
    form = "a line of equal feedback-Erlang blocks"
    return block_plan(_layout(distribution, "ehfed", form, is_repeated), alike=True)


def simple_count(distribution: PhaseType) -> Plan:
    layout = _layout(
        distribution, "simple_count", "Erlang", lambda b: len(b) == 1 and not b[0].feedback
    )
    phases = layout.visited()[1]
    draw = runner("simple_count", cumulated(layout.weights), layout.entries, layout.blocks)
    return Plan(draw, *(Cost(1 + float(n), 1.0) for n in (layout.weights @ phases, phases.max())))


def inversion(distribution: PhaseType, accuracy: float | None = None) -> Plan:
    start, moves = distribution.chain()
    check_size(len(start), "a table for inversion", _MOST_LADDER_STATES, "use 'play'")
    return bisection(start, moves, accuracy)


def acceptance_rejection(distribution: PhaseType) -> Plan:
    """On a branch for each pole, whose vector may be signed (Horváth and Telek 2011)."""
    if isinstance(distribution, HyperErlang):
        return ehfed(distribution)
    start, moves = distribution.chain()
    if not _is_extended(moves):
        blocks = pole_blocks(moves)
        branches = [[block] * blocks.count(block) for block in dict.fromkeys(blocks)]
        if sum(block.length for block in blocks) <= _MOST_LADDER_STATES:
            vector = start_on(branches, start, moves, signed=True)
            if vector is not None and np.maximum(vector, 0).sum() <= _MOST_TRIALS:
                return rejection(vector, branch_moves(branches))
    return rejection(start, moves)


def _is_extended(moves: Floats) -> bool:
    branches = find_branches(moves)
    return branches is not None and all(map(is_repeated, branches))


def rejection(vector: Floats, moves: Floats) -> Plan:
    """Propose from the positive entries, and accept with the ratio of the two densities."""
    positive = np.maximum(vector, 0.0)
    trials, n = float(positive.sum()), len(vector)
    proposed = from_chain(positive / trials, moves)
    proposal = (ehfed if _is_extended(proposed.chain()[1]) else play)(proposed)
    if vector.min() >= 0:
        return proposal
    check_size(n, "a table of densities", _MOST_LADDER_STATES)
    horizon = horizon_of(positive, moves)
    ladder = ladder_of(moves, horizon, finest(moves, horizon))

    def draw(size: int, rng: np.random.Generator) -> Drawn:
        from vcapp.distributions.drawing._ladder_kernels import densities

        parts, spent, missing = [np.empty(0)], np.zeros(3), size
        while missing:
            times, cost = proposal.draw(min(missing, _BATCH), rng)
            each = np.empty((len(times), n))
            densities(ladder, horizon, moves[:, -1].copy(), times, np.empty(n), each)
            density, bound = each @ vector, each @ positive
            if (wrong := np.flatnonzero(density < -1e-9 * bound)).size:
                raise InputError(
                    f"this form is no distribution: its density at {times[wrong[0]]:.6g} is "
                    f"{density[wrong[0]]:.3g}, and must be at least 0"
                )
            parts.append(times[rng.random(len(times)) * bound < density])
            spent += np.add(cost, [len(times), 0, n * len(times)])
            missing -= len(parts[-1])
        return np.concatenate(parts), Cost(*spent)

    mean = trials * np.add(proposal.mean, [1, 0, n])
    return Plan(draw, Cost(*mean.tolist()), Cost(np.inf, np.inf, np.inf))


PLANS: dict[str, Callable[[PhaseType], Plan]] = {
    plan.__name__: plan
    for plan in (
        inversion,
        acceptance_rejection,
        play,
        count,
        fe_diagonal,
        simple_play,
        hfed,
        ehfed,
        simple_count,
    )
}
