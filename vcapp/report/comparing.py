"""``compare``: check the arguments, choose the defaults, and gather the evidence."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from vcapp import _checks
from vcapp._display.wording import listed, quoted
from vcapp._notes import Topic, is_about
from vcapp._progress import progress
from vcapp._typing import Seed
from vcapp.cycles.fitting.calendar import Timed
from vcapp.errors import InputError
from vcapp.models import Model, ModelCollection
from vcapp.process import VCAPP, SeasonalVCAPP, fit
from vcapp.queueing import Queue
from vcapp.report import defaults, reading
from vcapp.report.checks import measurements, statistics
from vcapp.report.checks.trace_notes import quirks
from vcapp.report.comparison import Comparison
from vcapp.report.names import INDEPENDENT, RESERVED, TRACE
from vcapp.report.topics import TOPICS
from vcapp.report.topics.queue import is_beyond_tolerance
from vcapp.reuse.variables import is_about_reuse
from vcapp.trace import is_text, missing_mask
from vcapp.trace.dataset import present
from vcapp.trace.pooling import check_variables
from vcapp.trace.statistics import stationarity

_FEWEST_EVENTS = 10


def compare(
    trace: Any,
    model: Any = None,
    *,
    queue: Queue | bool = True,
    lags: int | Iterable[int] | None = None,
    holdout: float | None = None,
    rng: Seed = 0,
) -> Comparison:
    """Check how well one or more models reproduce a trace.

    The checks cover the marginal distributions, cycles, correlations, rank correlations,
    burstiness, queues, cache hits, the trace's rules, copied events, and whether a classifier can
    tell synthetic events from real ones. Independent draws and a block bootstrap are the baselines.

    Parameters
    ----------
    trace : Dataset, DataFrame, array_like or list
        Anything that `as_trace` takes, or a list of such traces. It is read as the models' own data
        was. Missing values are kept if a model has some or is a regular time series. Events that
        share a tick of a coarse clock are spread out if a model's are.
    model : Model, callable, list or dict, optional
        A model, a list of models, or ``{name: model}``. A function that fits a model to a trace can
        replace any model, and the default is `vcapp.fit`. The variables that all models have are
        compared. A result of `fit_many` counts as one model if the trace has its key as a variable,
        and otherwise as one model for each stream.
    queue : Queue or bool, default True
        The queue to simulate, or False for none. True chooses the queue that a model was calibrated
        on, or else one server with a waiting room of 50 at the loads 0.3, 0.5 and 0.8. Its service
        time is proportional to the one variable that can be a size, or else exponential.
    lags : int or list, optional
        The largest lag to check, or a list of lags. By default, 0 to 30 and those that the models
        were fitted to, up to a quarter of the trace's length.
    holdout : float, optional
        The share at the end of the trace that is held out for the checks. The models are fitted to
        the rest, so give functions that fit them: a finished model may have seen the end.
    rng : int, Generator or None, default 0
        The seed of the models' samples. With the default, the same input gives the same report.

    Returns
    -------
    Comparison
        Its ``matches`` is true unless an error exceeds both its tolerance and the sampling error.

    Raises
    ------
    InputError
        If the trace has under ten events, or lacks a model's variable.

    Examples
    --------
    >>> import vcapp
    >>> trace = vcapp.trace.demo_trace(5000)
    >>> model = vcapp.fit(trace)
    >>> vcapp.compare(model.sample(5000, rng=1), model).matches
    True
    """
    finished = [each for each in _each(model) if isinstance(each, Model)]
    parts, tick = reading.read_for(trace, finished)
    if not isinstance(queue, Queue | bool):
        raise InputError(f"queue must be a Queue, True or False, not {queue!r}")
    seed = int(_checks.generator(rng).integers(2**63))
    training, parts = (parts, parts) if holdout is None else _split(parts, holdout)
    whole = _joined(parts)
    events = whole.sizes["event"]
    if events < _FEWEST_EVENTS:
        raise InputError(
            f"{events} event(s) are too few: a comparison needs at least {_FEWEST_EVENTS}"
        )
    if model is None:
        check_variables(len(whole), "compare")
    models = _fitted(_named(model, whole), training, holdout is not None)
    variables, names = _variables(whole, models)
    check_variables(len(variables), "compare")
    complete = bool(finished) and reading.lost_its_missing(trace, parts)
    sources, how_read = reading.as_read(models, whole, tick, complete)
    first = next(iter(models))
    models[INDEPENDENT] = sources[INDEPENDENT] = sources[first].independent()
    names[INDEPENDENT] = names[first]
    recorded = whole if holdout is None else _joined([*training, *parts])

    empty = {name for name in variables if missing_mask(recorded[name]).any()}
    empty = empty.union(*map(reading.missing_in, sources.values()))
    labels = {
        variable: defaults.labels_of(
            recorded[variable], [m.marginals[names[n][i]] for n, m in sources.items()]
        )
        + (measurements.NO_LABEL,) * (variable in empty)
        for i, variable in enumerate(variables)
        if is_text(whole[variable])
    }
    numbers = {name: present(whole[name].values) for name in variables if name not in labels}
    for name, values in numbers.items():
        if not len(values):
            raise InputError(f"{name!r} has no value in the {events:,} events that are judged")
    regular = "step" in parts[0].attrs and "gap" not in whole and not isinstance(queue, Queue)
    arrivals = None if regular else defaults.arrivals_of(whole, variables)
    sizes = defaults.sizes_of(whole[list(variables)], arrivals, models.values())
    chosen = defaults.queue_for(queue, variables, arrivals, sizes, models.values())
    length = measurements.sample_length(events, len(variables))
    typical = int(np.median([part.sizes["event"] for part in parts]))
    runs = statistics.run_lengths(min(length, 5 * typical))
    probe = measurements.Probe(
        events=events,
        variables=variables,
        labels=labels,
        points={name: statistics.checkpoints(values) for name, values in numbers.items()},
        lags=defaults.lags_for(lags, models.values(), min(length, typical)),
        runs=runs,
        windows=runs.astype(np.float64) * (float(whole[arrivals].mean()) if arrivals else np.nan),
        arrivals=arrivals,
        queue=chosen,
        seed=seed,
        missing=tuple(name for name in numbers if name in empty),
        codes=tuple(name for name in numbers if whole[name].attrs.get("kind") == "code"),
    )
    columns = probe.columns(whole, variables)
    timed = [Timed.of(part) for part in parts if arrivals == "gap"]
    period = defaults.period_of(parts, timed, models.values())
    recording = measurements.Recording(
        probe=probe,
        dataset=whole[list(variables)],
        columns=columns,
        cuts=np.cumsum([part.sizes["event"] for part in parts])[:-1],
        seen=columns if holdout is None else probe.columns(_joined(training), variables),
        sizes=tuple(name for name in sizes if "kind" not in whole[name].attrs),
        queue_given=isinstance(queue, Queue),
        timed=timed,
        period=period,
        holes=any(map(reading.has_step, models.values())),
    )
    found, bootstrap = _measure(recording, sources, names)
    fitted_on = None if holdout is None else sum(part.sizes["event"] for part in training)
    notes = [*how_read, *_notes(recorded, probe, len(parts), models.values(), bool(period))]
    return Comparison(models, probe, found, notes, fitted_on, bootstrap)


def _measure(
    trace: measurements.Recording, models: Mapping[str, Model], names: Mapping[str, list[str]]
) -> tuple[dict[str, measurements.Measurements], measurements.Figures]:
    """All figures of the trace and of each model, and the topics' own of the block bootstrap."""
    found = {TRACE: measurements.of_trace(trace)}
    known = {topic: figures for topic in TOPICS if (figures := topic.of_trace(trace)) is not None}
    found[TRACE].figures.update({topic.name: figures for topic, figures in known.items()})

    is_off = partial(is_beyond_tolerance, found[TRACE])

    def by_topic(draws: measurements.Draws) -> measurements.Figures:
        return {topic.name: topic.of_model(trace, known[topic], draws) for topic in known}

    with progress(len(models), "comparing", "models") as bar:
        for name, model in models.items():
            draws = measurements.draws_of(model, names[name], trace)
            found[name] = measurements.of_model(model, names[name], trace, draws, is_off)
            found[name].figures.update(by_topic(draws))
            bar.update()
    return found, by_topic(measurements.block_bootstrap(trace))


def _each(model: Any) -> Iterable[Any]:
    if isinstance(model, Mapping) and not isinstance(model, Model):
        return model.values()
    return model if isinstance(model, list | tuple) else [model]


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    variables = {
        name: ("event", np.concatenate([p[name].values for p in parts]), array.attrs)
        for name, array in parts[0].items()
    }
    return xr.Dataset(variables, attrs={"time_column": parts[0].attrs.get("time_column", "")})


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
        raise InputError("give at least one model, and a different name for each")
    for name in RESERVED:
        if name in named:
            raise InputError(f"the name {name!r} is reserved: give that model another name")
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
        own = {v: name for v, name in own.items() if v in present or not is_about_reuse(v)}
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


def _notes(
    trace: xr.Dataset,
    probe: measurements.Probe,
    parts: int,
    models: Collection[Model],
    cyclic: bool,
) -> list[str]:
    compared = trace[list(probe.variables)].reset_coords(drop=True)
    service = probe.queue.service if probe.queue else None
    seasonal = any(isinstance(reading.unruled(model), SeasonalVCAPP) for model in models)
    if not probe.queue and (seasonal or any(map(reading.has_step, models))):
        notes = []  # its rows are readings, of which 0 is one like any other
    elif not cyclic:
        notes = quirks(compared, probe.arrivals, service)
    else:  # its nights are no pauses to be cut off
        notes = quirks(rest, None, service) if (rest := compared.drop_vars("gap")) else []
    if parts == 1:
        for name in probe.missing:
            compared[name] = compared[name].copy(data=statistics.filled(compared[name].values))
        compared = compared[[n for n in compared if not missing_mask(compared[n]).any()]]
        # A cycle and seasons have sections of their own, and explain what would be noted here.
        steady = compared and not (cyclic or seasonal)
        advice = stationarity.assess(compared).advice if steady else ()
        # More lags help only a VCAPP that has not been given them.
        far = probe.lags[-1] > defaults.LAGS or not any(
            isinstance(model, VCAPP) for model in models
        )
        notes += [str(note) for note in advice if not (far and is_about(note, Topic.TOO_FEW_LAGS))]
    else:
        notes.append(
            f"These are {parts:,} traces. Their correlations are pooled, but for burstiness and "
            "the queue they are joined end to end."
        )
    if others := [quoted(str(name)) for name in trace.data_vars if name not in probe.variables]:
        notes.append(f"Not modelled, and so not compared: {listed(others)}.")
    reuse = dict.fromkeys(n for model in models for n in model.variables if is_about_reuse(n))
    if unread := [quoted(name) for name in reuse if name not in trace]:
        notes.append(
            f"Not in the trace, and so not compared: {listed(unread)}. To judge the hits of a "
            "cache, read the trace with prefixes=True (--prefixes) or keys= (--keys)."
        )
    return notes
