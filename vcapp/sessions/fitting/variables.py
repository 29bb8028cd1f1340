"""Which variables of a trace make up a step, and which must not be in a model at all."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vcapp._typing import Ints
from vcapp.sessions.sampler import SESSION
from vcapp.trace.dataset import Columns, is_text, present

#: A whole number with so few values is taken for a kind of step.
_FEW_VALUES = 16
#: A further variable joins the step only if the steps still have this many events on average.
_EVENTS_A_STEP = 12
_FEWEST_IDS = 5


def left_out(columns: Columns, users: Ints, codes: Collection[str]) -> dict[str, str]:
    """The variables that a model cannot or must not have, with the reasons."""
    reasons = {}
    for name, values in columns.items():
        if name == SESSION:
            reasons[name] = "samples number their own sessions"
        elif not len(present(values)):
            reasons[name] = "it is missing in every row"
        elif _identifies(values, users, named=is_text(values) or name in codes):
            reasons[name] = "it identifies users"
    return reasons


def _identifies(values: np.ndarray, users: Ints, named: bool) -> bool:
    """Whether most values belong to one user each, who keeps it, as with an address or a login."""
    if not named and (present(values) % 1).any():
        return False
    pairs = pd.DataFrame({"user": users, "value": pd.factorize(values)[0]})
    pairs = pairs[(pairs >= 0).all(axis=1)]
    distinct = pairs.drop_duplicates()
    owners, people = distinct["value"].value_counts(), distinct["user"].nunique()
    kept = len(distinct) - people <= 0.05 * (len(pairs) - people) and len(pairs) > 1.2 * people
    many = len(owners) >= (min(_FEWEST_IDS, max(people, 2)) if named else _FEW_VALUES)
    return bool(kept and many and (owners == 1).mean() > 0.5 and len(owners) > 0.2 * people)


def step_variables(columns: Columns, codes: Collection[str]) -> list[str]:
    """The text with the most labels, and as many other labels and codes as the trace can bear."""
    sizes = {name: len(pd.unique(values)) for name, values in columns.items()}
    texts = sorted((n for n in columns if is_text(columns[n])), key=lambda n: -sizes[n])
    whole = [n for n in columns if n not in texts and not (present(columns[n]) % 1).any()]
    others = sorted(
        (n for n in whole if n in codes or sizes[n] <= _FEW_VALUES), key=sizes.__getitem__
    )
    chosen, count = texts[:1], sizes[texts[0]] if texts else 1
    for name in [*texts[1:], *others]:
        steps = step_numbers([columns[n] for n in [*chosen, name]], len(columns[name]))
        if steps.max() < max(len(steps) / _EVENTS_A_STEP, 1.25 * count):
            chosen, count = [*chosen, name], steps.max() + 1
    return chosen


def step_numbers(columns: list[np.ndarray], events: int) -> Ints:
    """A number for each combination of the values."""
    steps = np.zeros(events, np.int64)
    for values in columns:
        steps = pd.factorize(steps * (events + 1) + pd.factorize(values)[0] + 1)[0]
    return steps
