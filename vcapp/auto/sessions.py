"""``fit_sessions``: read a log with its users, and fit a session model with ``fit_auto`` inside."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._warnings import collected
from vcapp.auto.fitting import fit_auto
from vcapp.errors import InputError
from vcapp.io.files.streams import naming
from vcapp.io.files.support import Hints
from vcapp.io.formats.paths import MOST_PATHS, Folding
from vcapp.io.formats.requests import each, route_of
from vcapp.io.traces import read_table
from vcapp.models.timing import as_seconds
from vcapp.sessions import SessionModel
from vcapp.sessions.fitting.classes import MOST_CLASSES
from vcapp.sessions.fitting.fit import fit_session_model
from vcapp.trace import Table, as_trace, table_to_trace
from vcapp.trace.chunked.groups import keyed_table
from vcapp.trace.parsing.builder import SOURCE
from vcapp.trace.parsing.columns import MOST_CATEGORIES
from vcapp.trace.parsing.names import suggests_identifier, suggests_time
from vcapp.trace.parsing.selection import Columns, Time, listed, resolve
from vcapp.trace.parsing.time_column import UNTIL

#: Text is read unasked with up to so many labels, if each has so many events on average.
_MOST_STEPS, _EVENTS_A_LABEL = 5000, 4


def fit_sessions(
    trace: Any,
    by: str = "user",
    idle: Any = None,
    *,
    columns: Columns = None,
    time: Time = None,
    step: Columns = None,
    classes: int | None = None,
    cycle: Any = "auto",
) -> SessionModel:
    """Fit a model of users who come, take some steps with think times between them, and go.

    It keeps when sessions start, their lengths, the order of their steps, and each step's think
    time and values. Its rate is the trace's, and ``with_rate`` changes the number of users. Its
    samples have the variable ``session``, a whole number. No user's identity is kept.

    Parameters
    ----------
    trace : path-like, Dataset, DataFrame or list
        The path of a file that `read_trace` can read, or what `as_trace` takes, or a list of
        either, which are pooled. It must have times. A web log also gives its ``method`` and its
        ``path``, with ids folded.
    by : str, default "user"
        The column that names each event's user or session, such as "client" in a web log.
    idle : float, str or Timedelta, optional
        A longer pause ends a session, such as "30min". By default each user has one session.
    columns : str or list of str, optional
        The columns to keep as variables, as for `as_trace`.
    time : str or list of str, optional
        The time column, as for `as_trace`. By default it is detected.
    step : str or list of str, optional
        The variables whose values tell the steps apart. By default, the text variables and the
        whole numbers with few values, as far as the trace is long enough for their combinations.
    classes : int, optional
        The most classes of session, such as light and heavy. By default the data decides.
    cycle : "auto", Timedelta, str or None, default "auto"
        The period with which sessions start, as for `fit_auto`.

    Returns
    -------
    SessionModel
        The model. Its ``notes`` say how closely it follows the trace's sessions.

    Raises
    ------
    InputError
        If the data cannot be read, lacks times or the column ``by``, or has under 10 events.

    Warns
    -----
    FitWarning
        If sessions last about as long as the trace, a variable is left out because it identifies
        users, or the lengths, durations or think times are missed.

    Examples
    --------
    >>> from vcapp import fit_sessions
    >>> from vcapp.sessions import demo_shop
    >>> model = fit_sessions(demo_shop(40), by="user")
    >>> list(model.sample(100, rng=1))
    ['gap', 'path', 'bytes', 'session']
    """
    pause = None if idle is None else _checks.positive(as_seconds(idle, "idle"), "idle")
    if classes is not None:
        classes = _checks.whole_number(classes, "classes", 1, MOST_CLASSES)
    several = isinstance(trace, list | tuple) and len(trace) > 0
    items = trace if several and all(map(_is_data, trace)) else [trace]
    traces = [_read(item, by, columns, time) for item in items]
    if any(set(other) != set(traces[0]) for other in traces):
        raise InputError(
            f"the traces have different variables, {' and '.join(str([*t]) for t in traces[:4])}: "
            "name those to pool with columns= (--columns)"
        )
    by = resolve(by, map(str, traces[0].data_vars))
    return fit_session_model(
        traces, by, pause, step, classes, cycle, lambda data, cycle: fit_auto(data, cycle=cycle)
    )


def with_users(
    table: Table,
    by: str,
    columns: Columns = None,
    time: Time = None,
    time_unit: str | None = None,
    spread: Any = "auto",
) -> xr.Dataset:
    """The trace of a table, with ``gap``, and with the users in ``by`` as numbers."""
    by = resolve(by, table.columns)
    users = pd.factorize(table.columns[by])[0]
    if users.max(initial=-1) < 0:
        raise InputError(f"there are no users: no row has a value in {by!r}")
    table = replace(table, columns={n: cells for n, cells in table.columns.items() if n != by})
    if columns is None:
        table = _with_routes(table)
        columns, clock = _variables(table, users, time, time_unit)
        if others := [n for n in table.usual or table.columns if n not in (*columns, *clock)]:
            note = (
                f"Left out {listed(others)}, which the fit cannot use or finds constant. To choose "
                "the variables yourself, give columns= (--columns)."
            )
            table = replace(table, notes=(*table.notes, note))
    numbers = pd.Series(np.where(users < 0, np.nan, users) if users.min() < 0 else users)
    kinds = {name: kind for name, kind in table.kinds.items() if name != by}
    table = replace(table, columns={**table.columns, by: numbers}, kinds=kinds)
    return table_to_trace(table, _with_gap(columns, by), time, time_unit, spread)


def _with_routes(table: Table) -> Table:
    """A web log with ids folded in its paths. A chain of steps bears more paths than `fit_auto`."""
    paths = table.columns.get("path", pd.Series()).dropna()
    if pd.api.types.infer_dtype(paths) != "string" or not paths.str.startswith("/").any():
        return table
    if not table.usual and paths.nunique() <= max(MOST_PATHS, _most_steps(table)):
        return table
    folding, routes = Folding.of(paths), each(paths, route_of).value_counts().index
    if len(routes) > MOST_PATHS:
        folding = folding.keeping(routes[: max(MOST_PATHS, _most_steps(table))], paths)
    return folding.applied(table)


def _most_steps(table: Table) -> int:
    return min(_MOST_STEPS, len(table) // _EVENTS_A_LABEL)


def _variables(
    table: Table, users: np.ndarray, time: Time, time_unit: str | None
) -> tuple[list[str], list[str]]:
    """The usual variables and any text with many labels that users share; and the times."""
    with collected():  # the second reading says it again
        usual = table_to_trace(table, None, time, time_unit)
    names = [_source(str(name), usual[name].attrs) for name in usual.data_vars]
    names += [name for name in table.required if name not in names]
    for name, cells in ({} if table.usual else table.columns).items():
        if name in (*names, usual.attrs.get("time_column")) or suggests_time(name):
            continue
        if pd.api.types.infer_dtype(cells) in ("string", "categorical"):
            labels = pd.factorize(cells)[0]
            shared = pd.Series(users).groupby(labels).transform("nunique") > 1
            many = MOST_CATEGORIES <= labels.max() < _most_steps(table) and shared.mean() > 0.5
            names += [name] * bool(name == "path" or (many and not suggests_identifier(name)))
    return names, [usual.attrs.get("time_column", ""), *(n.removeprefix(UNTIL) for n in names)]


def _with_gap(columns: Any, by: str) -> list[str]:
    return ["gap", *([columns] if isinstance(columns, str) else columns), by]


def _source(name: str, attrs: dict[Any, Any]) -> str:
    return name if name.startswith(UNTIL) else attrs.get(SOURCE, name)


def _is_data(item: Any) -> bool:
    return isinstance(item, pd.DataFrame | xr.Dataset | str | PathLike)


def _read(data: Any, by: str, columns: Columns, time: Time) -> xr.Dataset:
    if isinstance(data, str | PathLike):
        with naming(data):
            return with_users(_best(read_table(data, None, Hints())), by, columns, time)
    data = data.compute() if hasattr(data, "compute") else data
    if isinstance(data, xr.Dataset) and "gap" in data.data_vars and data["gap"].dims == ("event",):
        data = data.reset_coords(by) if by in data.coords else data
        if time is None and ("time_column" in data.attrs or "time" in data.coords):
            return _of_trace(data, by, columns)
    return with_users(_best(keyed_table(data, by)), by, columns, time)


def _of_trace(trace: xr.Dataset, by: str, columns: Columns) -> xr.Dataset:
    try:
        by = resolve(by, map(str, trace.data_vars))
    except InputError as error:
        raise InputError(f"{error}; or read it with columns=, or give the file's path") from None
    wanted = None if columns is None else _with_gap(columns, by)
    return as_trace(trace, wanted, spread="auto", missing="keep")


def _best(table: Table) -> Table:
    return replace(table, durations=True).with_missing("keep")
