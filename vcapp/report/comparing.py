"""``compare``: check the arguments, choose the defaults, and gather the evidence."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._display.wording import listed, quoted
from vcapp._notes import Topic, is_about
from vcapp._progress import progress
from vcapp._typing import Ints, Seed
from vcapp.errors import InputError
from vcapp.models import Model, ModelCollection
from vcapp.process import fit
from vcapp.queueing import Queue
from vcapp.queueing.workload import queue_variables
from vcapp.report.checks import measurements, statistics
from vcapp.report.checks.trace_notes import quirks
from vcapp.report.comparison import Comparison
from vcapp.report.names import INDEPENDENT, TRACE, calibration_of
from vcapp.trace import as_traces, is_text, lag_list
from vcapp.trace.dataset import gap_variable
from vcapp.trace.statistics import stationarity

_FEWEST_EVENTS = 10
_LAGS = 30


def compare(
    trace: Any,
    model: Any = None,
    *,
    queue: Queue | bool = True,
    lags: int | Iterable[int] | None = None,
    holdout: float | None = None,
    rng: Seed = 0,
) -> Comparison:
    """Hold one model or several against a trace, beside the model that has no correlation.

    Parameters
    ----------
    trace
        What ``as_trace`` takes, or a list of those.
    model
        A model, a list of models, or ``{name: model}``. In a model's place may stand a function
        that fits one to a trace; the default is ``vcapp.fit``. The variables that all models have
        are compared. What ``fit_many`` gives is one model if the trace has its key as a variable,
        and else a model for each stream.
    queue : Queue or bool
        The queue to judge by, or False for none. By default it is the one that a model was
        calibrated on, or else one server with a waiting room of 50 at the loads 0.3, 0.5 and 0.8.
        Its service is then proportional to the variable beside ``gap``, if just one can be a size,
        and else exponential.
    lags : int or list, optional
        By default 0 to 30 and those that the models were fitted to, up to a quarter of the trace.
    holdout : float, optional
        Fit on the start of the trace, and judge on this share at its end. Give functions that
        fit, since a finished model may have seen the end.
    rng
        The default is a fixed seed, so that the same input gives the same report.

    Examples
    --------
    >>> import vcapp
    >>> trace = vcapp.trace.demo_trace(5000)
    >>> model = vcapp.fit(trace)
    >>> compare(model.sample(5000, rng=1), model).matches
    True
    """
    parts = as_traces(trace)
    if not isinstance(queue, Queue | bool):
        raise InputError(f"queue must be a Queue, True or False, not {queue!r}")
    seed = int(_checks.generator(rng).integers(2**63))
    training, parts = (parts, parts) if holdout is None else _split(parts, holdout)
    whole = _joined(parts)
    events = whole.sizes["event"]
    if events < _FEWEST_EVENTS:
        raise InputError(f"{events} event(s) are too few to judge by: it takes {_FEWEST_EVENTS}")
    models = _fitted(_named(model, whole), training, holdout is not None)
    variables, names = _variables(whole, models)
    models[INDEPENDENT] = next(iter(models.values())).independent()
    names[INDEPENDENT] = next(iter(names.values()))

    labels = {
        variable: _labels(whole[variable], [m.marginals[names[n][i]] for n, m in models.items()])
        for i, variable in enumerate(variables)
        if is_text(whole[variable])
    }
    arrivals = _arrivals(whole, variables)
    chosen = _queue(queue, whole[list(variables)], arrivals, models.values())
    length = measurements.sample_length(events, len(variables))
    typical = int(np.median([part.sizes["event"] for part in parts]))
    runs = statistics.run_lengths(min(length, 5 * typical))
    probe = measurements.Probe(
        events=events,
        variables=variables,
        labels=labels,
        points={n: statistics.checkpoints(whole[n].values) for n in variables if n not in labels},
        lags=_lags(lags, models.values(), min(length, typical)),
        runs=runs,
        windows=runs.astype(np.float64) * (float(whole[arrivals].mean()) if arrivals else np.nan),
        arrivals=arrivals,
        queue=chosen,
        seed=seed,
    )
    found = {
        TRACE: measurements.of_trace([probe.columns(part, variables) for part in parts], probe)
    }
    with progress(len(models), "comparing", "models") as bar:
        for name, each in models.items():
            found[name] = measurements.of_model(each, names[name], found[TRACE], probe)
            bar.update()

    fitted_on = None if holdout is None else sum(part.sizes["event"] for part in training)
    recorded = whole if holdout is None else _joined([*training, *parts])
    notes = _notes(recorded, probe, len(parts))
    return Comparison(models, probe, found, notes, fitted_on)


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    return xr.Dataset(
        {name: ("event", np.concatenate([p[name].values for p in parts])) for name in parts[0]}
    )


def _split(parts: list[xr.Dataset], share: Any) -> tuple[list[xr.Dataset], list[xr.Dataset]]:
    """The start and the end of a trace; a list is cut between two of its traces."""
    if not isinstance(share, Real) or not 0 < float(share) < 1:
        raise InputError(f"holdout must be a share between 0 and 1, such as 0.3, not {share!r}")
    count = len(parts) if len(parts) > 1 else parts[0].sizes["event"]
    cut = min(max(round((1 - float(share)) * count), 1), count - 1)
    if len(parts) > 1:
        return parts[:cut], parts[cut:]
    return [parts[0].isel(event=slice(cut))], [parts[0].isel(event=slice(cut, None))]


def _named(model: Any, trace: xr.Dataset) -> dict[str, Any]:
    if isinstance(model, ModelCollection) and model.by in trace:
        return {"model": model}
    if isinstance(model, list | tuple):
        numbered = {f"model {number}": each for number, each in enumerate(model, 1)}
        model = model[0] if len(model) == 1 else numbered
    if not isinstance(model, Mapping):
        return {"model": fit if model is None else model}
    named = {str(name): each for name, each in model.items()}
    if not named or len(named) < len(model):
        raise InputError("give at least one model, and each under a name of its own")
    for name in (TRACE, INDEPENDENT):
        if name in named:
            raise InputError(f"every comparison has its own {name!r}: give that model another name")
    return named


def _fitted(named: dict[str, Any], training: list[xr.Dataset], holdout: bool) -> dict[str, Model]:
    models = {}
    for name, given in named.items():
        if callable(given):
            given = given(training[0] if len(training) == 1 else training)
        elif holdout and isinstance(given, Model):
            raise InputError(
                "a holdout needs a new fit, since a finished model may have seen the whole trace: "
                "give no model, or a function such as lambda start: vcapp.fit(start, lags=10)"
            )
        if not isinstance(given, Model):
            raise InputError(
                f"{name!r} is a {type(given).__name__}, not a model of events: "
                "give what vcapp.fit or vcapp.load returns, after the trace"
            )
        models[name] = given
    return models


def _variables(
    trace: xr.Dataset, models: Mapping[str, Model]
) -> tuple[tuple[str, ...], dict[str, list[str]]]:
    """The variables that all have, and each model's names for them."""
    present = [str(name) for name in trace.data_vars]
    own_names = {}
    for title, model in models.items():
        own = dict(zip(model.variables, model.variables, strict=True))
        if len(present) == len(own) == 1 and "gap" in (*present, *own):
            own = {present[0]: model.variables[0]}  # an only variable is the gaps, by any name
        for variable, name in own.items():
            if variable not in present:
                raise InputError(
                    f"{title} has the variable {name!r}, but the trace has only "
                    f"{', '.join(map(repr, present))}: read the trace as for the fit"
                )
            if is_text(trace[variable]) != (model.marginals[name].labels is not None):
                kinds = ("text", "numbers")[:: 1 if is_text(trace[variable]) else -1]
                raise InputError(f"{name!r} is {kinds[0]} in the trace, but {kinds[1]} in {title}")
        own_names[title] = own
    common = tuple(name for name in present if all(name in own for own in own_names.values()))
    if not common:
        raise InputError("the models have no variable in common: compare them one by one")
    return common, {title: [own[name] for name in common] for title, own in own_names.items()}


def _labels(values: xr.DataArray, marginals: Sequence[Any]) -> tuple[str, ...]:
    """The first model's labels in its order, and then those that it lacks."""
    known = [label for marginal in marginals for label in marginal.labels]
    return tuple(dict.fromkeys([*known, *sorted(pd.unique(values.values))]))


def _is_amount(values: xr.DataArray) -> bool:
    return not is_text(values) and bool(values.values.min() >= 0 < values.values.max())


def _arrivals(trace: xr.Dataset, variables: Sequence[str]) -> str | None:
    name = gap_variable([str(name) for name in trace.data_vars])
    return name if name in variables and _is_amount(trace[name]) else None


def _queue(
    queue: Queue | bool, trace: xr.Dataset, arrivals: str | None, models: Iterable[Model]
) -> Queue | None:
    names, models = [str(name) for name in trace.data_vars], list(models)
    if isinstance(queue, Queue):
        gaps, *_ = queue_variables(names, queue.service)
        if not arrivals:
            raise InputError(f"a queue needs arrivals, and {gaps!r} cannot be the gaps between any")
        return queue

    def can_be_negative(name: str) -> bool:
        marginals = (m.marginals.get(name) or m.marginals[m.variables[0]] for m in models)
        return any(marginal.support()[0] < 0 for marginal in marginals)

    if not queue or not arrivals or can_be_negative(arrivals):
        return None
    sizes = [n for n in names if n != arrivals and _is_amount(trace[n]) and not can_be_negative(n)]
    for calibration in filter(None, map(calibration_of, models)):
        if calibration.queue.service in (None, *sizes):
            return calibration.queue
    return Queue(service=sizes[0] if len(sizes) == 1 else None)


def _lags(lags: int | Iterable[int] | None, models: Iterable[Model], events: int) -> Ints:
    most = max(events // 4, 1)
    if lags is not None:
        chosen = lag_list(lags)
        if chosen[-1] > max(events // 2, 1):
            raise InputError(
                f"lag {chosen[-1]:,} is too far to judge: give at most {events // 2:,}"
            )
        return chosen
    chosen = lag_list(_LAGS)
    for model in models:
        if model.diagnostics:
            chosen = np.union1d(chosen, model.diagnostics.target["lag"].values)
    return chosen[chosen <= most]


def _notes(trace: xr.Dataset, probe: measurements.Probe, parts: int) -> list[str]:
    compared = trace[list(probe.variables)].reset_coords(drop=True)
    notes = quirks(compared, probe.arrivals, probe.queue.service if probe.queue else None)
    if parts == 1:
        advice, far = stationarity.assess(compared).advice, probe.lags[-1] > _LAGS
        notes += [str(note) for note in advice if not (far and is_about(note, Topic.TOO_FEW_LAGS))]
    else:
        notes.append(
            f"These are {parts:,} traces. Their correlations are pooled, but for burstiness and "
            "the queue they are joined end to end."
        )
    if others := [quoted(str(name)) for name in trace.data_vars if name not in probe.variables]:
        notes.append(f"Not modelled, and so not compared: {listed(others)}.")
    return notes
