"""A packet-driven loss model as the arguments of Linux's network emulator: see tc-netem(8)."""

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.numerics.chain import off_diagonal
from vcapp.errors import InputError


def is_extended(transitions: Floats, loss: Floats) -> bool:
    """Whether all states but the first lose everything, and each leads only on or to the first."""
    others = off_diagonal(transitions) - np.diag(np.diag(transitions, k=1), k=1)
    return bool(np.array_equal(loss, np.arange(len(loss)) > 0) and not others[:, 1:].any())


def arguments(transitions: Floats, loss: Floats) -> str:
    """``loss random``, ``loss gemodel`` or ``loss state``, with its percentages."""
    if len(loss) == 1:
        return _written("random", loss[0])
    if len(loss) == 2:
        good, bad = np.argsort(loss, kind="stable")
        return _written(
            "gemodel", transitions[good, bad], transitions[bad, good], loss[bad], loss[good]
        )
    if len(loss) == 3 and is_extended(transitions, loss) and transitions[1, 1] == 0:
        first, second, later = transitions[[0, 1, 2], [1, 2, 2]]
        if 0 < later >= second:
            # netem's four states mix isolated losses with bursts of geometric length.
            bursts = second / later
            return _written("state", first * bursts, 1 - later, 0, 1, first * (1 - bursts))
    raise InputError(
        f"netem has no such model with {len(loss)} states. It has those with 1 or 2, and the "
        "extended Gilbert model with 3 if onward[1] is at most onward[2]: fit 'gilbert_elliott'"
    )


def _written(model: str, *chances: float) -> str:
    shown = (np.format_float_positional(100.0 * chance, 8, trim="-") for chance in chances)
    return f"loss {model} {' '.join(f'{number}%' for number in shown)}"
