"""``fit_auto`` for a regular series: find its seasons, and fit the model that predicts it best."""

from typing import Any

import numpy as np
import pandas as pd

from vcapp._warnings import warn
from vcapp.errors import FitWarning
from vcapp.models import Model
from vcapp.process.fitting.single import fit_quietly
from vcapp.process.fitting.stretches import FitInput
from vcapp.process.regular.keeping import can_keep
from vcapp.rules import find_rules

_MOST_LAGS, _MOST_STATES, _ROWS_FOR_A_LAG = 30, 240, 10
_JUDGED_ROWS = 2000


def select_series(data: FitInput, cycle: Any) -> Model:
    """The model with its ``selection``, whose scores are the mean surprise of the last rows.

    The base's prior already shrinks the lags that do not help, so only one model is fitted.
    """
    longest = max(data.stretches, key=lambda stretch: stretch.length)
    lags = min(_MOST_LAGS, _MOST_STATES // len(longest.trace), longest.length // _ROWS_FOR_A_LAG)
    model, misses = fit_quietly(data, max(lags, 1), cycle=cycle, method="likelihood")
    for miss in misses:
        warn(miss, FitWarning)
    last = longest.grid.timed(longest.filled(), 0).isel(event=slice(-_JUDGED_ROWS, None))
    scores = [
        np.ma.masked_invalid(m.surprise(last).values).mean() for m in (model.independent(), model)
    ]
    found = [str(period) for period in model.cycles]
    seasons = f"its seasons are {', '.join(found)}" if found else "it has no seasons"
    table = pd.DataFrame(
        {
            "score": np.round(scores, 3),
            "chosen": [False, True],
            "note": ["", f"a regular series, so the model must forecast; {seasons}"],
        },
        pd.Index(["independent", "seasonal VCAPP" if found else "VCAPP"], name="model"),
    )
    rules = tuple(rule for rule in find_rules(data.traces) if can_keep(rule, model.marginals))
    return model._replaced(_rules=rules).with_selection(table)
