"""Whether a cycle that was found earns its place in the model.

A rate profile keeps the cycle, but shuffles which bursts meet which busy hours. Where a few of
those decide the queue, a regime model of the trace as it is can be far closer: it has the trace's
nights and days too, only not at their hours of the clock.
"""

import xarray as xr

from vcapp._warnings import collected
from vcapp.auto.scoring import Scorer
from vcapp.auto.selection import select
from vcapp.cycles import Profiled
from vcapp.models import Model
from vcapp.regimes.fitting.digest import digest

#: The score up to which a cycle stays. It is worth more if the trace has dates to line it up with.
_WITH_DATES, _WITHOUT_DATES = 2.5, 0.8


def with_or_without_cycle(model: Profiled, traces: list[xr.Dataset]) -> Model:
    """The model, or a stationary one if that is much closer. ``selection`` gains a row for it."""
    data = digest(traces)
    errors = Scorer(data.decoded(), data.codes).errors(model)
    chosen: Model = model
    note = "the rows above are judged with the cycle taken out, and this one with it"
    if errors.score > (_WITH_DATES if model.profile.dated else _WITHOUT_DATES):
        with collected():  # a warning of the first search says as much
            steady = select(traces)
        assert steady.selection is not None and model.profile.period
        if steady.selection.query("chosen")["score"].item() < errors.score / 2:
            chosen = steady
            note = f"it is further from the trace; cycle={model.profile.period:g} keeps it even so"
    assert chosen.selection is not None
    row: dict[str, object] = {name: round(value, 3) for name, value in errors._asdict().items()}
    table = chosen.selection.copy()
    row |= {"score": round(errors.score, 3), "chosen": False, "note": note}
    table.loc[f"with {model.profile.name}"] = [row[name] for name in table]
    return chosen.with_selection(table)
