"""How the kinds of event vary over a cycle.

Rows are sorted into a few kinds by thresholds on their values. Each slot of the cycle has its own
shares of the kinds. To meet them, the fewest possible rows give way to whole rows of other kinds
from the same block (a maximal coupling). So each row keeps its rules and the dependence between
its values, and over a cycle each kind keeps its share, and so each variable its marginal.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._immutable import Immutable
from vcapp._typing import Floats
from vcapp.cycles import _kernels as kernels
from vcapp.errors import InputError
from vcapp.rules.base import places

MOST_KINDS = 64
_SWEEPS = 100


class KindSplit(NamedTuple):
    """The i-th split makes the kind i + 1 of those rows of ``kind`` that are above a threshold."""

    kind: int
    variable: str
    above: float


class RowMix(Immutable):
    """The kinds of row, and how much likelier than usual each is in each slot of the cycle.

    Parameters
    ----------
    splits : list of (kind, variable, above)
        All rows begin as kind 0. A missing number is above no threshold.
    labels : dict
        For each text variable, its labels in order. A label counts as its place, or else as -1.
    odds : (slots, kinds) array
        The slots cut the cycle into equal parts.
    """

    splits: tuple[KindSplit, ...]
    labels: dict[str, tuple[Any, ...]]
    odds: Floats

    def __init__(
        self, splits: Sequence[Any], labels: Mapping[str, Sequence[Any]], odds: ArrayLike
    ) -> None:
        _checks.whole_number(len(splits), "the number of splits", least=1, most=MOST_KINDS - 1)
        checked = tuple(
            KindSplit(
                _checks.whole_number(kind, f"the kind of split {place}", most=place),
                variable,
                _checks.number(above, f"the threshold of split {place}"),
            )
            for place, (kind, variable, above) in enumerate(splits)
        )
        table = _checks.finite_array(odds, "odds", 2)
        if table.shape[1] != len(splits) + 1 or not len(table) or not table.min() > 0:
            raise InputError(f"odds must have {len(splits) + 1} columns of positive numbers")
        self._set(splits=checked, labels={n: tuple(v) for n, v in labels.items()}, odds=table)

    @property
    def variables(self) -> tuple[str, ...]:
        """Those that decide a row's kind."""
        return tuple(dict.fromkeys(each.variable for each in self.splits))

    def kinds(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """The kind of each row."""
        numbers = {
            name: places(columns[name], self.labels[name]) if name in self.labels else columns[name]
            for name in self.variables
        }
        # Once for all splits, which then compare whole vectors.
        numbers = {name: np.asarray(values, np.float64) for name, values in numbers.items()}
        kinds = np.zeros(len(numbers[self.variables[0]]), np.uint8)
        for child, (parent, name, above) in enumerate(self.splits, 1):
            kernels.split(kinds, numbers[name], parent, child, above)
        return kinds

    def shares(self, usual: Floats, weights: Floats) -> Floats:
        """Each slot's shares of the kinds, whose mean under the slots' ``weights`` is ``usual``."""
        shares = self.odds * usual
        for _ in range(_SWEEPS):  # iterative proportional fitting
            shares *= usual / np.maximum(weights @ shares, 1e-300)
            shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def moved(self, variable: str, move: Callable[[float], float]) -> "RowMix":
        """The same kinds after the numbers of one variable were changed, keeping their order."""
        splits = [
            each._replace(above=move(each.above)) if each.variable == variable else each
            for each in self.splits
        ]
        return self if variable in self.labels else RowMix(splits, self.labels, self.odds)

    def __repr__(self) -> str:
        slots, kinds = self.odds.shape
        return f"<RowMix of {kinds} kinds by {', '.join(self.variables)}, in {slots} slots>"


def coupling(given: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The chance that a row of each kind stays, and the cumulative shares of what replaces it."""
    keep = np.minimum(wanted / np.maximum(given, 1e-300), 1)
    lacking = np.cumsum(np.maximum(wanted - given, 0), axis=-1)
    return keep, lacking / np.maximum(lacking[..., -1:], 1e-300)
