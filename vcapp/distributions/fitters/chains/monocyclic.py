"""The method ``monocyclic``: a line of feedback-Erlang blocks (MonoFit; Reinecke 2012, 5.5).

The problem is the thesis's: the initial vector and each block's length, rate and feedback, for a
given number of states and, if wanted, of blocks. So is the plan of keeping the best of many random
starts. But where the thesis moves a simplex and rounds the lengths, each division into blocks is a
start of its own here, and is improved by EM and gradients, which need far fewer evaluations.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from vcapp._checks import whole_number
from vcapp.distributions.bins import Bins
from vcapp.distributions.fitters.chains.acyclic import COARSE, FINE, best_lines, polished
from vcapp.distributions.fitters.chains.likelihood import Grid, PhaseLine, race
from vcapp.distributions.forms.spectrum import start_on
from vcapp.distributions.numerics.blocks import Block, branch_moves
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain

_MOST_STATES = 40
_STARTS = 72


def fit_monocyclic(
    bins: Bins, origin: float, states: int, censored: Bins | None, blocks: int | None
) -> PhaseType:
    """The best line for the values' distances above ``origin``, by Akaike's criterion."""
    check_size(states, "a monocyclic fit", _MOST_STATES)
    blocks = None if blocks is None else whole_number(blocks, "blocks", least=1, most=states)
    grid, fine = (Grid.of(bins, censored, origin, d, False) for d in (COARSE + 1, FINE))
    rng = np.random.default_rng(0)
    # Two phases with feedback have real eigenvalues, and can do nothing that single ones cannot.
    divisions = [
        lengths
        for lengths in _divisions(states, states)
        if (len(lengths) == blocks if blocks else 2 not in lengths and lengths[0] > 1)
    ]
    finalists = []
    if divisions:
        drawn = islice(np.tile(rng.permutation(len(divisions)), _STARTS), _STARTS)
        starts = [_random(rng.permutation(divisions[i]), bins, origin, grid, rng) for i in drawn]
        finalists.append(polished(fine, race(grid, starts, keep=3), bins))
    if blocks in (None, states):
        finalists.append(polished(fine, best_lines(bins, origin, states, censored, False), bins))
    best = max(finalists, key=lambda line: line.score - _parameters(line) / bins.count)
    feedbacks = np.where(best.feedbacks > 1e-9, best.feedbacks, 0.0)
    columns = best.lengths.tolist(), (best.rates / fine.unit).tolist(), feedbacks.tolist()
    line = [Block(*block) for block in zip(*columns, strict=True)]
    ordered = sorted(line, key=lambda block: block.decay)
    start = None if ordered == line else start_on([ordered], best.start, branch_moves([line]))
    if start is None:
        start, ordered = best.start, line
    return from_chain(start, branch_moves([ordered]))


def _parameters(line: PhaseLine) -> int:
    return len(line.start) + len(line.rates) + int(np.count_nonzero(line.lengths > 1))


def _divisions(states: int, longest: int) -> Iterator[tuple[int, ...]]:
    if not states:
        yield ()
    for first in range(min(states, longest), 0, -1):
        for rest in _divisions(states - first, first):
            yield first, *rest


def _random(
    lengths: np.ndarray, bins: Bins, origin: float, grid: Grid, rng: np.random.Generator
) -> PhaseLine:
    mean, longest = (bins.mean - origin) / grid.unit, (bins.highs[-1] - origin) / grid.unit
    feedbacks = rng.uniform(0.05, 0.8, len(lengths)) * (lengths > 1)
    decades = rng.uniform(0, 1 + np.log10(longest / mean))
    times = 10 ** -(decades * np.sort(rng.random(len(lengths))))
    shares = rng.dirichlet(np.ones(len(lengths)))
    times *= mean / (shares @ np.cumsum(times[::-1])[::-1])
    times[0] = max(times[0], longest / 30)
    start = np.full(lengths.sum(), 0.1 / lengths.sum())
    start[np.cumsum(lengths) - lengths] += 0.9 * shares
    return PhaseLine(
        lengths.astype(np.int64), start, lengths / (times * (1 - feedbacks)), feedbacks
    )
