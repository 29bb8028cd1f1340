"""What else is lost with the rows that miss a value: a whole class of rows, or a variable."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_FEWEST_ROWS = 5
_MOST_CLASSES = 256
#: A class is not lost by chance if values missing at random would lose any class this seldom.
_CHANCE = 1e-4


def lost_class(values: np.ndarray, dropped: NDArray[np.bool_]) -> tuple[object, int] | None:
    """The commonest label of which at least 95% of the rows are ``dropped``, and its count."""
    if (count := np.count_nonzero(dropped)) < _FEWEST_ROWS:
        return None
    codes, labels = pd.factorize(values)
    if not 1 < len(labels) <= _MOST_CLASSES:
        return None
    rows, gone = (
        np.bincount(c + 1, minlength=len(labels) + 1)[1:] for c in (codes, codes[dropped])
    )
    lost = (gone >= 0.95 * rows) & (len(labels) * (count / len(values)) ** gone < _CHANCE)
    if not (lost := lost & (rows >= _FEWEST_ROWS)).any():
        return None
    worst = int((rows * lost).argmax())
    return labels.tolist()[worst], int(rows[worst])


def becomes_constant(values: np.ndarray, dropped: NDArray[np.bool_]) -> bool:
    """Whether values that vary have only one left."""
    head = values[:256][~dropped[:256]]
    if (head != head[:1]).any() or dropped.all():
        return False
    kept = values[~dropped]
    return bool((kept == kept[0]).all()) and len(pd.unique(values[pd.notna(values)])) > 1
