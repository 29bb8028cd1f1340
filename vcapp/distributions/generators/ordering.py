"""The order of a line's blocks that makes variates cheapest (Reinecke 2012, chapter 4).

Two neighbouring blocks may change places if the initial vector changes with them. The cost is the
mean number of blocks visited, so it falls when initial probability moves toward the end; but an
order is usable only if no entry becomes negative. Among single phases, moving the faster one
forward always helps (theorem 4.1.1). Among feedback-Erlang blocks there are only heuristics.

A swap can magnify rounding errors by the ratio of the rates for each phase, so the vectors are
kept to 200 digits.
"""

from collections.abc import Callable, Iterator
from decimal import Decimal, localcontext
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vcapp._checks import one_of, whole_number
from vcapp._typing import Floats
from vcapp.distributions.forms.arguments import check_phase_type
from vcapp.distributions.forms.recognise import blocks_of
from vcapp.distributions.forms.spectrum import has_distribution
from vcapp.distributions.generators.methods import as_fe_diagonal
from vcapp.distributions.numerics.blocks import Block, SignedForm, branch_moves
from vcapp.distributions.numerics.chain import generator_of
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain
from vcapp.errors import InputError

_DIGITS = 200
_MOST_STATES = 200
_MOST_ENUMERATED = 8
#: An entry this little below 0 is the rounding error of the vector that was given.
_ROUNDING = Decimal("-1e-14")


class _Line(NamedTuple):
    blocks: tuple[Block, ...]
    #: Each block's part of the initial vector.
    parts: tuple[list[Decimal], ...]

    @property
    def cost(self) -> Decimal:
        m = len(self.parts)
        return sum(((m - i) * sum(part, Decimal()) for i, part in enumerate(self.parts)), Decimal())

    @property
    def vector(self) -> Floats:
        return np.array([float(entry) for part in self.parts for entry in part])

    @property
    def negative(self) -> list[int]:
        """The blocks that have a negative entry."""
        return [index for index, part in enumerate(self.parts) if min(part) < _ROUNDING]

    def swapped(self, i: int) -> "_Line":
        """The line with the blocks i and i + 1 exchanged."""
        first, second = self.blocks[i : i + 2]
        entries = _exchanged(self.parts[i] + self.parts[i + 1], first, second)
        parts = entries[: second.length], entries[second.length :]
        return _Line(
            (*self.blocks[:i], second, first, *self.blocks[i + 2 :]),
            (*self.parts[:i], *parts, *self.parts[i + 2 :]),
        )


def _exchanged(vector: list[Decimal], first: Block, second: Block) -> list[Decimal]:
    """α S, where Q S = S Q' and S 1 = 1, column by column from the last."""
    # Where each phase of Q leads: its rate, and the rates onward and back to its block's start.
    rows = []
    for offset, (length, rate, feedback) in ((0, first), (first.length, second)):
        speed, back = Decimal(rate), Decimal(rate) * Decimal(feedback)
        rows += [(speed, speed, Decimal(), 0)] * (length - 1)
        rows.append((speed, speed - back, back, offset))
    # ``flow`` is the column of S times the rate at which Q' moves on from that column's phase.
    flow, entries = [Decimal()] * (len(rows) - 1) + [rows[-1][1]], []
    for length, rate, feedback in (first, second):
        speed, back = Decimal(rate), Decimal(rate) * Decimal(feedback)
        last = [entry / (speed - back) for entry in flow]
        for place in range(length):
            column = ([entry / speed for entry in flow] if place else last) + [Decimal()]
            entries.append(sum((a * w for a, w in zip(vector, column, strict=False)), Decimal()))
            flow = [
                (speed - own) * column[k] + onward * column[k + 1] + returning * column[start]
                for k, (own, onward, returning, start) in enumerate(rows)
            ]
        flow = [entry - back * w for entry, w in zip(flow, last, strict=True)]
    return entries[::-1]


#: Whether a line gains by swapping the blocks i and i + 1.
Heuristic = Callable[[_Line, int], bool]


def _by(key: Callable[[Block], float]) -> Heuristic:
    return lambda line, i: key(line.blocks[i]) < key(line.blocks[i + 1])


def _determinant(line: _Line, i: int) -> bool:
    size = line.blocks[i].length + line.blocks[i + 1].length
    units = [[Decimal(int(row == column)) for column in range(size)] for row in range(size)]
    matrix = np.array([_exchanged(unit, *line.blocks[i : i + 2]) for unit in units], dtype=float)
    return bool(np.linalg.slogdet(matrix)[1] > 1e-12)


_HEURISTICS: dict[str, Heuristic] = {
    "cost": lambda line, i: line.swapped(i).cost < line.cost + _ROUNDING,
    "eigenvalue": _by(lambda block: block.decay),
    "mean": _by(lambda block: -block.mean),
    "exit_rate": _by(lambda block: block.rate * (1 - block.feedback)),
    "determinant": _determinant,
}


def _bubble_sort(line: _Line, gains: Heuristic) -> Iterator[_Line]:
    """Swap where the heuristic says so and no entry becomes negative, until nothing changes."""
    for _ in range(2 * len(line.blocks)):
        before = line
        for i in range(len(line.blocks) - 1):
            if gains(line, i) and not (swapped := line.swapped(i)).negative:
                line = swapped
                yield line
        if line is before:
            return


def _find_markovian(line: _Line, gains: Heuristic) -> Iterator[_Line]:
    """From the reversed line, undo swaps near the first negative entry until there is none."""
    m = len(line.blocks)
    for end in range(m - 1, 0, -1):
        for i in range(end):
            line = line.swapped(i)
    for _ in range(m * m):
        if not (negative := line.negative):
            break
        first = max(negative[0] - 1, 0)
        undone = (line.swapped(i) for i in (*range(first, m - 1), *range(first - 1, -1, -1)))
        before = line
        line = next((u for u in undone if gains(u, _changed(before, u))), line)
        if line is before:
            return
    yield line


def _changed(before: _Line, after: _Line) -> int:
    pairs = zip(before.blocks, after.blocks, strict=True)
    return next((i for i, (old, new) in enumerate(pairs) if old != new), 0)


def _every_order(line: _Line, gains: Heuristic) -> Iterator[_Line]:
    if len(line.blocks) > _MOST_ENUMERATED:
        raise InputError(
            f"'exhaustive' orders at most {_MOST_ENUMERATED} blocks, and there are "
            f"{len(line.blocks)}: use method='auto'"
        )
    seen, waiting = {line.blocks}, [line]
    while waiting:
        line = waiting.pop()
        for i, (first, second) in enumerate(pairwise(line.blocks)):
            if (blocks := (*line.blocks[:i], second, first, *line.blocks[i + 2 :])) not in seen:
                seen.add(blocks)
                waiting.append(line.swapped(i))
                yield waiting[-1]


def _combined(line: _Line, gains: Heuristic) -> Iterator[_Line]:
    if len(line.blocks) <= 6:
        yield from _every_order(line, gains)
        return
    for heuristic in (gains, _HEURISTICS["eigenvalue"]):
        yield from _bubble_sort(line, heuristic)
    for found in _find_markovian(line, _HEURISTICS["eigenvalue"]):
        yield found
        yield from _bubble_sort(found, gains)


_SEARCHES = {
    "auto": _combined,
    "bubble_sort": _bubble_sort,
    "find_markovian": _find_markovian,
    "exhaustive": _every_order,
}


def reorder(distribution: PhaseType, method: str = "auto", *, heuristic: str = "cost") -> PhaseType:
    """Reorder the phases so that the generators ``simple_play`` and ``fe_diagonal`` cost least.

    An acyclic distribution is ordered phase by phase, and a cyclic one block by block. A
    distribution that is not yet a line of phases or blocks is converted to one first.

    Parameters
    ----------
    distribution : PhaseType
        A distribution with at most 200 states.
    method : {"auto", "bubble_sort", "find_markovian", "exhaustive"}, default "auto"
        ``"bubble_sort"`` swaps neighbours while the initial vector stays non-negative.
        ``"find_markovian"`` starts from the reversed order and undoes swaps until it is
        non-negative. ``"exhaustive"`` tries every order of up to 8 blocks. ``"auto"`` is exhaustive
        up to 6 blocks, and beyond that takes the better of the other two.
    heuristic : {"cost", "eigenvalue", "mean", "exit_rate", "determinant"}, default "cost"
        What decides a swap: whether it lowers the cost, the blocks' eigenvalues, means or exit
        rates, or the determinant of the swap.

    Returns
    -------
    PhaseType
        The same distribution. It never costs more than the line before reordering.

    References
    ----------
    Reinecke (2012), chapter 4.

    Examples
    --------
    >>> from vcapp.distributions import forms, generators
    >>> line = forms.bidiagonal([0.75, 0.25], [1, 2])
    >>> generators.reorder(line).generator.diagonal().tolist()
    [-2.0, -1.0]
    """
    search = _SEARCHES[one_of(method, "method", _SEARCHES)]
    gains = _HEURISTICS[one_of(heuristic, "heuristic", _HEURISTICS)]
    if (method, heuristic) == ("find_markovian", "cost"):  # a signed vector has no cost
        gains = _HEURISTICS["eigenvalue"]
    check_phase_type(distribution, "reorder")
    check_size(distribution.states, "the line to reorder", _MOST_STATES)
    given = as_fe_diagonal(distribution)
    with localcontext(prec=_DIGITS):
        line = _line(given)
        usable = [found for found in search(line, gains) if not found.negative]
        cheaper = [found for found in usable if found.cost < line.cost + _ROUNDING]
        for found in sorted(cheaper, key=lambda found: found.cost):
            vector, branches = np.maximum(found.vector, 0.0), [list(found.blocks)]
            if has_distribution(vector, branches, *given.chain()):
                return from_chain(vector, branch_moves(branches))
    return given


def swap_blocks(distribution: PhaseType, i: int) -> SignedForm:
    """Exchange two neighbouring blocks of a line, and adjust the initial vector to match.

    Parameters
    ----------
    distribution : PhaseType
        One line of feedback-Erlang blocks. If it is acyclic, each phase counts as a block.
    i : int
        The index of the first of the two blocks, from 0.

    Returns
    -------
    SignedForm
        The same distribution. Its initial vector may have negative entries.

    Examples
    --------
    >>> from vcapp.distributions import forms, generators
    >>> generators.swap_blocks(forms.bidiagonal([0.25, 0.75], [1, 2]), 0).alpha.tolist()
    [-0.5, 1.5]
    """
    if len(blocks_of(distribution)) > 1:
        raise InputError(
            "swap_blocks needs one line of blocks, not several branches: convert the "
            "distribution with to_monocyclic first"
        )
    with localcontext(prec=_DIGITS):
        line = _line(distribution)
        line = line.swapped(whole_number(i, "i", most=len(line.blocks) - 2))
    return SignedForm(line.vector, generator_of(branch_moves([list(line.blocks)])))


def _line(distribution: PhaseType) -> _Line:
    start, moves = distribution.chain()
    (blocks,) = blocks_of(distribution)
    if phase_order(moves) is not None:
        blocks = [Block(1, block.rate) for block in blocks for _ in range(block.length)]
    parts = np.split(start, np.cumsum([block.length for block in blocks])[:-1])
    return _Line(tuple(blocks), tuple([Decimal(entry) for entry in part] for part in parts))
