"""Tune a model's base so that its queue follows the trace's.

Equal marginals and correlations do not make equal queues. Calibration keeps the marginals and the
couplings, and filters the base (``varma.reshaping``) by as little as brings the queue near the
trace's (``search``). The outcome is then run beside the given model on new random
numbers, and is kept only if it is better.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from vcapp._notes import Note, Topic
from vcapp._progress import progress
from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.process.calibration.search import (
    FIRST_ROUNDS,
    FLOORS,
    LONG_ROUNDS,
    MAIN_ROUNDS,
    QueueSearch,
)
from vcapp.process.calibration.trials import Trials
from vcapp.process.diagnostics import Calibration
from vcapp.process.model import VCAPP
from vcapp.queueing import Queue
from vcapp.queueing.workload import Workload, queue_variables
from vcapp.trace import as_traces
from vcapp.varma import VARMA
from vcapp.varma.reshaping import Reshaping

#: The limits on the move of a correlation that are tried in turn, while the queue is missed.
LIMITS = (0.05, 0.1, 0.2)
#: A relative error of the mean number in system beyond which the queue counts as missed.
TOLERANCE = 0.1

_SAFELY_FOLLOWED = 0.08  # the search's own estimate can be 0.02 too low
_SCALES = (1, 4, 16, 64, 256, 1024)
_HARD = 0.07  # an error after the first rounds that calls for long runs
_CHECK_EVENTS = 8_000_000
_LOAD_RATIO = 1.25  # at most, between neighbouring loads
_MARGIN = 1.15  # the ratio by which the loads reach beyond those asked for


def calibrate(
    model: VCAPP, traces: Any, queue: Queue, max_move: float | None = None
) -> tuple[VCAPP, list[str]]:
    """The model that ``fit`` made from ``traces``, with a queue nearer to theirs, and any miss.

    The queue's loads, those between them and those up to 15% beyond are all tuned for. It is missed
    if the mean number in system is still more than 10% off, beyond the simulation's noise.
    """
    assert model.diagnostics is not None
    traces, before = as_traces(traces, missing="drop"), model.diagnostics
    lags = _watched_lags(before.target["lag"].values)
    dense = queue.replace(load=_surrounding_loads(queue))
    asked = np.searchsorted(dense.load, queue.load)
    wanted, _ = _figures(dense, traces, traces, seed=1)
    if not (wanted[0] > 0).all():
        raise InputError("the trace's queue is empty all the time, so there is nothing to follow")

    plain, noise = _figures(queue, model, traces, seed=2)
    tuned, found = model, plain
    limits = LIMITS if max_move is None else [max_move]
    if base := _tuned_base(model, traces, dense, asked, wanted, lags, limits):
        candidate = VCAPP._assemble(model._couplings, base)
        figures, spread = _figures(queue, candidate, traces, seed=2)
        if (_worst(figures, wanted[:, asked]) <= _worst(plain, wanted[:, asked])).all():
            tuned, found, noise = candidate, figures, spread

    moved = np.abs(tuned.correlation(lags.tolist()) - model.correlation(lags.tolist())).max()
    reached = tuned.correlation(before.target["lag"].values.tolist())
    after = replace(before, reached=before.reached.copy(data=reached.values))
    values = np.stack([wanted[:, asked], plain, found], axis=1)
    values.flags.writeable = False
    errors = before.correlation_error, after.correlation_error
    record = Calibration(queue, values, *errors, float(moved))
    missed = np.abs(found[0] - wanted[0, asked]) - noise > TOLERANCE * wanted[0, asked]
    misses = [_miss(record, max_move)] if missed.any() else []
    after = replace(after, notes=(*before.notes, *misses), calibration=record)
    return VCAPP._assemble(model._couplings, tuned.base, after), misses


def check(queue: Any, names: Sequence[str], max_move: Any = None) -> None:
    """Refuse a calibration that cannot be done for these variables, before any long work."""
    if not isinstance(queue, Queue):
        raise InputError(
            f"calibrate must be a queue, such as vcapp.Queue([0.3, 0.5, 0.8], 50), not {queue!r}"
        )
    queue_variables(names, queue.service)
    if queue.service == "gap":
        raise InputError("calibration needs a service that is exponential or not 'gap' itself")
    number = isinstance(max_move, Real) and not isinstance(max_move, bool)
    if max_move is not None and not (number and 0 < max_move <= 2):
        raise InputError(f"max_move must be above 0 and at most 2, such as 0.05, not {max_move!r}")


def _tuned_base(
    model: VCAPP,
    traces: list[xr.Dataset],
    queue: Queue,
    asked: Ints,
    wanted: Floats,
    lags: Ints,
    limits: Sequence[float],
) -> VARMA | None:
    """The best base that is found, or None if the model's own leaves nothing to gain."""
    names = queue_variables(model.variables, queue.service)
    couplings = [model._couplings[name] for name in names]
    family = Reshaping(model.base, [model.variables.index(name) for name in names], _SCALES, lags)
    means = Workload(traces, queue.service).means
    trials = Trials(family, couplings, means, queue, np.random.default_rng(3))
    emphasis = np.where(queue.load < queue.load[asked].min(), 0.5, 1.0)
    search = QueueSearch(family, model._omega, trials, wanted, asked, emphasis)
    if search.error < 0.01:
        return None

    with progress(None, "calibrating", "rounds") as bar:
        search.run(FIRST_ROUNDS, limits[0], bar.update)
        hard = search.error > _HARD
        search.run(LONG_ROUNDS if hard else MAIN_ROUNDS, limits[0], bar.update)
        theta, error = search.theta, search.error
        for last, limit in pairwise(limits):
            followed = np.abs(search.errors[0, 1:]).max() < _SAFELY_FOLLOWED
            if followed or search.moved(search.theta) < 0.9 * last:
                break
            search.run(MAIN_ROUNDS, limit, bar.update)
            if search.error < 0.85 * error:
                theta, error = search.theta, search.error
    return family.process(theta) if theta.any() else None


def _figures(
    queue: Queue, source: Any, traces: list[xr.Dataset], seed: int
) -> tuple[Floats, Floats]:
    """The (3, loads) figures that a calibration records, and the first one's margin of error."""
    result = queue.run(source, seed, events=_CHECK_EVENTS, reference=traces)
    margin = result[f"{Calibration.figure}_high"] - result[Calibration.figure]
    return np.array([result[name].values for name in Calibration.RECORDED]), margin.values


def _worst(figures: Floats, wanted: Floats) -> Floats:
    """The worst relative errors of the numbers in system and waiting."""
    return (np.abs(figures - wanted) / (wanted + FLOORS))[:2].max(axis=1)


def _surrounding_loads(queue: Queue) -> Floats:
    """The queue's loads in order, with more between them and one on each side."""
    asked = np.sort(queue.load)
    ratio = max(_LOAD_RATIO, (asked[-1] / asked[0]) ** (1 / 6))
    between = [
        np.geomspace(low, high, int(np.ceil(np.log(high / low) / np.log(ratio))) + 1)[1:-1]
        for low, high in pairwise(asked)
    ]
    above = asked[-1] * _MARGIN
    if queue.waiting_room is None:
        above = min(above, asked[-1] + (1 - asked[-1]) / 3)
    return np.unique(np.concatenate([[asked[0] / _MARGIN], asked, *between, [above]]))


def _watched_lags(fitted: Ints) -> Ints:
    """The fitted lags, all short ones, and far ones as far as calibration reaches."""
    far = np.geomspace(30, 3 * _SCALES[-1], 14).astype(np.int64)
    return np.unique(np.concatenate([np.arange(30), far, fitted]))


def _miss(record: Calibration, max_move: float | None) -> str:
    trace, _, found = record.values[0]
    worst = np.abs(found / trace - 1).argmax()
    advice = "Try a narrower range of loads, or a part of the trace that is stationary."
    if max_move is not None and record.moved > 0.9 * max_move:
        advice = f"Allow the correlations to move by more than {max_move:g}."
    return Note(
        Topic.QUEUE_MISSED,
        f"The queue is still missed: at load {record.queue.load[worst]:.3g} the mean number in "
        f"system is {found[worst]:.3g} against the trace's {trace[worst]:.3g}. {advice}",
    )
