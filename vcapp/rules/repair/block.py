"""The order in which the ways to mend an event are tried, within one block.

1. It swaps one variable's value with another event, which leaves every marginal as it was.
2. It borrows that value from another event, which keeps its own.
3. The value is set to what the rule asks for.
4. It takes all the linked variables from an event that keeps the rules.
"""

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Words
from vcapp.rules.repair._check_kernels import Program, derive_and_check
from vcapp.rules.repair._mend_kernels import BORROW, FEWEST_TRIES, SET, SWAP, SWAP_NEARBY, sweep

_SWAPPING_SWEEPS, _MOST_TRIES = 12, 512
_LAST_SWEEPS = BORROW, SET, SET, SET


def mend(p: Program, x: Floats, spare: Floats | None, key: Words, first: int, stream: int) -> bool:
    """Mend whole blocks in place, from the one numbered ``first`` on, and say whether that worked.

    ``spare`` is an event that keeps the rules, for a block that has none.
    """
    marks = derive_and_check(p, x).reshape(-1, BLOCK)
    for block in np.flatnonzero(marks.any(axis=1)).tolist():
        start, broken = block * BLOCK, marks[block]
        _sweeps(p, x, start, broken, key, first + block, stream)
        if not broken.any():
            continue
        left, whole = start + np.flatnonzero(broken), start + np.flatnonzero(~broken)
        if len(whole):
            x[:, left] = x[:, whole[(left - start) * 2654435761 % len(whole)]]
        elif spare is None:
            return False
        else:
            x[:, left] = spare[:, None]
    return True


def _sweeps(
    p: Program, x: Floats, start: int, broken: np.ndarray, key: Words, block: int, stream: int
) -> None:
    """Steps 1 to 3. The fewer events are left, the more partners each may try."""

    def run(number: int, way: int, tries: int) -> int:
        own_stream = stream + (number << 32)
        return sweep(p, x, start, broken, way, tries, key, block, own_stream)

    effort = FEWEST_TRIES * int(np.count_nonzero(broken))
    for number in range(_SWAPPING_SWEEPS):
        if not (count := int(np.count_nonzero(broken))):
            return
        tries = min(max(effort // count, FEWEST_TRIES), _MOST_TRIES)
        moved = run(number, SWAP if number else SWAP_NEARBY, tries)
        if number and moved * 50 < count:
            break
    for number, way in enumerate(_LAST_SWEEPS, _SWAPPING_SWEEPS):
        if count := int(np.count_nonzero(broken)):
            run(number, way, 128 if way == BORROW else 64 * BLOCK // count)
