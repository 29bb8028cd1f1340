"""A session model of traces that name each event's user, with inner models of any kind."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from vcapp._display import wording
from vcapp._typing import Floats, Ints
from vcapp._warnings import collected, warn
from vcapp.cycles.fitting.calendar import clock_of
from vcapp.distributions import Discrete, Empirical
from vcapp.errors import FitWarning, InputError
from vcapp.models import Independent, Model
from vcapp.process.fitting.trace_summary import FEWEST_EVENTS
from vcapp.rules import find_rules
from vcapp.sessions.fitting.classes import find_classes
from vcapp.sessions.fitting.order import LAST, fit_chain
from vcapp.sessions.fitting.tables import fit_conditional
from vcapp.sessions.fitting.variables import left_out, step_numbers, step_variables
from vcapp.sessions.fitting.visits import Visits, session_numbers
from vcapp.sessions.model import SessionModel
from vcapp.sessions.sampler import CLASS
from vcapp.trace import make_trace
from vcapp.trace.dataset import Columns, is_text
from vcapp.trace.parsing.selection import chosen

#: From traces and a cycle to a model.
Fit = Callable[[list[xr.Dataset], Any], Model]

#: Of a longer trace, only some sessions are counted, and only the first events' ranks are fitted.
_MOST_EVENTS, _MOST_RANKS = 500_000, 200_000
#: With fewer sessions or events than this, they are taken to be independent.
_FEWEST = 50
_MISSED = 0.05


def fit_session_model(
    traces: list[xr.Dataset],
    by: str,
    idle: float | None,
    step: Any,
    classes: int | None,
    cycle: Any,
    fit_inner: Fit,
) -> SessionModel:
    """What `vcapp.fit_sessions` does once it has traces, in which ``by`` is a variable."""
    names = [str(name) for name in traces[0].data_vars if name not in ("gap", by)]
    columns = {n: np.concatenate([trace[n].values for trace in traces]) for n in names}
    users = _users(traces, by)
    everyone, whole = _visits(traces, by, idle)
    codes = [name for name in names if traces[0][name].attrs.get("kind") == "code"]
    reasons = left_out(columns, users, codes)
    doubts = [f"The model leaves out {name!r}, since {why}." for name, why in reasons.items()]
    columns = {name: values for name, values in columns.items() if name not in reasons}
    in_step = step_variables(columns, codes) if step is None else chosen(step, [*columns]) or []

    rng = np.random.default_rng(0)
    steps = step_numbers([columns[name] for name in in_step], len(users))
    coded = {name: _numbers(values) for name, values in columns.items() if name not in in_step}
    numbers = [values[everyone.rows] for values, _ in coded.values()]
    kinds = find_classes(everyone, steps[everyone.rows], numbers, classes)
    kept = whole & (rng.random(len(whole)) * len(users) < _MOST_EVENTS)
    kept |= ~np.isin(kinds, kinds[kept])
    visits = everyone.only(kept)

    _, examples, steps = np.unique(steps[visits.rows], return_index=True, return_inverse=True)
    chain, moves = fit_chain(visits, steps, kinds[kept])
    before = np.where(visits.position > 0, np.roll(steps, 1) + 1, 0)
    keys = [steps, before, kinds[kept][visits.session], np.minimum(visits.left, LAST)]
    think, ranks = fit_conditional(visits.think, visits.position > 0, moves, keys, rng)
    values: dict[str, Any] = {name: each[visits.rows[examples]] for name, each in columns.items()}
    all_ranks, everywhere = {"think time": ranks}, np.ones(len(moves), bool)
    for name, (given, labels) in coded.items():
        found = fit_conditional(given[visits.rows], everywhere, moves, keys, rng, labels)
        values[name], all_ranks[f"rank of {name}"] = found

    with collected() as said:
        starts = _fit_starts(traces, everyone, kinds, cycle, fit_inner)
    doubts += [f"In the model of the session starts: {sentence}" for sentence in said]
    inner = _fit_ranks(all_ranks, fit_inner)
    rules = _rules(columns, in_step)
    model = SessionModel(starts, inner, chain, think, values, idle, rules=rules)
    span = sum(float(trace["gap"].sum()) for trace in traces)
    measured, misses = _held_against(model, everyone)
    doubts += [*_doubts(everyone, users, by, span / len(traces)), *misses]
    for doubt in doubts:
        warn(doubt, FitWarning)
    notes = (_described(everyone, users, in_step), measured, *doubts)
    return model.with_rate(len(users) / span)._replaced(notes=notes)


def _users(traces: list[xr.Dataset], by: str) -> Ints:
    """Each event's user as a number, or -1. No user is in two traces."""
    numbers, count = [], 0
    for trace in traces:
        own, names = pd.factorize(trace[by].values)
        numbers.append(np.where(own < 0, -1, own + count))
        count += len(names)
    return np.concatenate(numbers)


def _visits(traces: list[xr.Dataset], by: str, idle: float | None) -> tuple[Visits, np.ndarray]:
    """The sessions of all traces, and which of them are whole."""
    if sum(trace.sizes["event"] for trace in traces) < FEWEST_EVENTS:
        raise InputError(f"the trace has too few events; a fit needs at least {FEWEST_EVENTS}")
    if not all(trace["gap"].values.any() for trace in traces):
        raise InputError("all events have the same time: name the time column with time= (--time)")
    times = [clock_of(trace, trace["gap"].values)[0] for trace in traces]
    each = [
        Visits.of(session_numbers(trace[by].values, time, idle), time)
        for trace, time in zip(traces, times, strict=True)
    ]
    firsts = np.cumsum([0, *map(len, times[:-1])])
    rows = np.concatenate([own.rows + first for own, first in zip(each, firsts, strict=True)])
    rest = (np.concatenate([getattr(own, name) for own in each]) for name in ("times", "lengths"))
    return Visits(rows, *rest), np.concatenate([own.whole() for own in each])


def _numbers(values: np.ndarray) -> tuple[Floats, list[str] | None]:
    """The values with each label as its place in the list of labels."""
    if not is_text(values):
        return values.astype(np.float64), None
    places, labels = pd.factorize(values, sort=True)
    return np.where(places < 0, np.nan, places), list(labels)


def _fit_starts(
    traces: list[xr.Dataset], visits: Visits, classes: Ints, cycle: Any, fit: Fit
) -> Model:
    """A model of the sessions' starts and classes. Its rate is set later."""
    rows, first, parts = visits.rows[visits.firsts], 0, []
    for trace in traces:
        own = (first <= rows) & (rows < first + trace.sizes["event"])
        time = visits.times[visits.firsts][own]
        columns = {"gap": np.diff(time), CLASS: classes[own][1:]}
        part = trace.isel(event=rows[own][1:] - first).drop_vars(list(trace.data_vars))
        part = part.assign(make_trace(columns if classes.any() else {"gap": columns["gap"]}))
        if classes.any():
            part.variables[CLASS].attrs["kind"] = "code"
        part.attrs = {"time_column": ""} | trace.attrs
        parts += [part] * bool(columns["gap"].any())
        first += trace.sizes["event"]
    if sum(part.sizes["event"] for part in parts) >= _FEWEST:
        return fit(parts, cycle)
    if cycle is not None and cycle != "auto":
        warn(f"A cycle needs over {_FEWEST} sessions, so the model has none.", FitWarning)
    shares = np.bincount(classes) / len(classes)
    kinds = {CLASS: Discrete(np.arange(len(shares)), shares)} if classes.any() else {}
    return Independent({"gap": stats.expon(), **kinds})


def _fit_ranks(ranks: Columns, fit: Fit) -> Model:
    if len(ranks["think time"]) < _FEWEST:
        return Independent(dict.fromkeys(ranks, Empirical([0.0], [1.0], [1.0])))
    trace = make_trace({name: values[:_MOST_RANKS] for name, values in ranks.items()})
    with collected():  # the user knows no ranks, and the whole model is checked afterwards
        return fit([trace.assign_attrs(time_column="")], None)


def _rules(columns: Columns, in_step: Sequence[str]) -> list[Any]:
    """The rules among the variables outside the step, since mending must not change a step."""
    others = {name: values for name, values in columns.items() if name not in in_step}
    if not others:
        return []
    return list(find_rules([make_trace(others).assign_attrs(time_column="", missing="keep")]))


def _held_against(model: SessionModel, visits: Visits) -> tuple[str, list[str]]:
    """A sentence on how far the model's sessions are from the trace's, and any clear misses."""
    sessions, ages = model._tried
    first = np.zeros(len(ages), bool)
    first[sessions["events"].cumsum() - sessions["events"]] = True
    pairs = {
        "events in a session": (visits.lengths, sessions["events"]),
        "durations": (visits.durations, sessions["duration"]),
        "think times": (visits.think[visits.position > 0], np.diff(ages, prepend=0)[~first]),
    }
    found, misses = [], []
    for name, (real, drawn) in pairs.items():
        if len(real) and len(drawn):
            distance = stats.ks_2samp(real.round(5), drawn.round(5), method="asymp").statistic
            found.append(f"{name} {distance:.3f}")
            if distance > max(_MISSED, 1.63 / np.sqrt(len(real))):
                misses.append(
                    f"The {name} are off by a KS distance of {distance:.2f}: try another number "
                    "of classes, or fewer variables in the step."
                )
    return f"KS distances from the trace: {', '.join(found)}.", misses


def _doubts(visits: Visits, users: Ints, by: str, span: float) -> list[str]:
    doubts = []
    if unknown := int(np.count_nonzero(users < 0)):
        doubts.append(
            f"{by!r} is missing in {wording.counted(unknown, 'row')}; each is a session by itself."
        )
    if visits.lengths.max() == 1:
        doubts.append(
            f"No session has two events: check that {by!r} identifies users, and that idle is not "
            "too short."
        )
    if (share := visits.lengths[visits.durations > span / 2].sum() / len(users)) > 0.5:
        doubts.append(
            f"{share:.0%} of the events are in sessions that last over half of the trace, so it "
            "hardly shows how sessions start and end. To end them at a pause, give idle (--idle), "
            "such as '30min'."
        )
    return doubts


def _described(visits: Visits, users: Ints, in_step: Sequence[str]) -> str:
    counts = zip(
        [len(users), len(visits.lengths), users.max() + 1],
        ["event", "session", "user"],
        strict=True,
    )
    events, sessions, people = (wording.counted(int(n), word) for n, word in counts)
    step = f" A step is a value of {', '.join(map(repr, in_step))}." if in_step else ""
    return f"Fitted to {events} in {sessions} of {people}.{step}"
