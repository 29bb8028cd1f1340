"""The user's queue, or the default one, in detail."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from vcapp._display.wording import number, off_by, percent, quoted, seconds
from vcapp._typing import Floats
from vcapp.models import Model
from vcapp.process import VCAPP
from vcapp.queueing import FIGURES, Queue, in_words
from vcapp.report.checks.findings import (
    Check,
    Finding,
    Judge,
    against,
    relative,
    within,
    worst,
)
from vcapp.report.checks.measurements import Figures, Measurements, Probe
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.report.html.markup import Html, folded, grid, panel, table, tag
from vcapp.report.html.parts import key
from vcapp.report.names import calibration_of
from vcapp.report.plots import queues
from vcapp.report.results import Results

QUEUE_LENGTH = Check("queue length", 0.10, "the mean number of jobs in the system, relative")
LONG_WAITS = Check("long waits", 0.20, "the 99th percentile of the wait, relative")
LOSS = Check("loss", 0.25, "the share of jobs lost, relative to at least 0.4%")
_SMALL_LOSS = 0.004
_MOST_LOADS = 6


class QueueTopic(ReportTopic):
    """Its length, its long waits and its loss."""

    name = "queue"
    question = "Would a server see the same waiting and loss?"
    checks = QUEUE_LENGTH, LONG_WAITS, LOSS
    main_part = "mean queue length"

    def findings(self, judge: Judge) -> Iterator[Finding]:
        if judge.probe.queue:
            yield from _queue(judge, judge.probe.queue.load)

    def agreement(self, found: Sequence[Finding]) -> str:
        error = within(found, QUEUE_LENGTH)
        return f"The mean queue length is within {error} of the trace's at every load."

    def remedies(self, model: Model, wrong: Sequence[Finding], probe: Probe) -> Iterator[Remedy]:
        if probe.queue and isinstance(model, VCAPP):
            yield _remedy(model, probe.queue)

    def section(self, comparison: Results) -> Iterator[Html]:
        queue = comparison.queue
        if queue is None:
            return
        gaps = comparison._probe.arrivals
        yield tag(
            "p.quiet",
            f"Each event is a job for a queue with {in_words(queue)}. ",
            f"The values of {quoted(str(gaps))} are taken for the times between jobs. "
            * (gaps != "gap"),
            "The load is the share of the time that the trace's work would keep the servers "
            "busy, and the servers have the same speed for every model. Grey bars are the trace's "
            "95% confidence intervals.",
        )
        yield key(comparison)
        figures = ["mean_in_system", "mean_wait", *["loss"] * (queue.waiting_room is not None)]
        yield grid(panel(queues.plot_queue, comparison, name, legend=False) for name in figures)
        loads = np.sort(queue.load)
        shown = loads[np.unique(np.linspace(0, len(loads) - 1, _MOST_LOADS).round().astype(int))]
        yield grid(
            panel(queues.plot_queue_length, comparison, load, legend=False) for load in shown
        )

        names = FIGURES | {"wait_99%": "99th percentile of the wait"}
        forms = dict.fromkeys(["mean_wait", "mean_response", "wait_99%"], seconds)
        forms |= dict.fromkeys(["loss", "utilisation"], percent)  # type: ignore[arg-type]
        found = comparison.queues
        rows = [
            [
                names[figure] if load == queue.load[0] else "",
                f"{load:.3g}",
                *map(forms.get(figure, number), row),
            ]
            for (figure, load), *row in found.itertuples(name=None)
        ]
        yield folded("The queue's results as a table", table(["", "load", *found.columns], rows))


def is_beyond_tolerance(trace: Measurements, model: Figures) -> bool:
    """Whether any figure of a model's queue is so far off that chance must be asked."""
    return any((error > check.tolerance).any() for check, error in _errors(trace, model).items())


def _errors(trace: Measurements, model: Figures) -> dict[Check, Floats]:
    assert trace.queue is not None
    return {
        check: relative(model[key], trace.figures[key], least)
        for check, key, least in (
            (QUEUE_LENGTH, "mean_in_system", 0.0),
            (LONG_WAITS, "wait_quantile", trace.queue["mean_service"].values),
            (LOSS, "loss", _SMALL_LOSS),
        )
    }


def _figures(judge: Judge, key: str) -> tuple[Floats, Floats, Floats]:
    """As `Judge.figures`. A queue that is within its tolerances has no samples."""
    model = judge.model.figures[key]
    return judge.trace.figures[key], model, judge.chance.about(model, judge.model.samples.get(key))


def _queue(judge: Judge, loads: Floats) -> Iterator[Finding]:
    """Samples ran at their own means' loads, so a difference in the means is judged apart."""
    errors = _errors(judge.trace, judge.model.figures)
    offered, _, samples = _figures(judge, "offered")
    other_load = judge.chance.exceeded(offered, samples)

    trace, model, samples = _figures(judge, "mean_in_system")
    yield worst(
        QUEUE_LENGTH,
        None,
        errors[QUEUE_LENGTH],
        other_load | judge.chance.exceeded(np.log(trace), np.log(samples)),
        lambda i: against(
            f"At load {loads[i]:.3g}, the mean queue length", model[i], trace[i], " jobs"
        ),
        loads,
    )

    waits, model_waits, samples = _figures(judge, "wait_quantile")
    assert judge.trace.queue is not None
    service = judge.trace.queue["mean_service"].values
    yield worst(
        LONG_WAITS,
        None,
        errors[LONG_WAITS],
        other_load | judge.chance.exceeded(np.log(waits + service), np.log(samples + service)),
        lambda i: (
            f"At load {loads[i]:.3g}, the 99th percentile of the wait is "
            f"{off_by(model_waits[i], waits[i])}: {seconds(model_waits[i])} against the "
            f"trace's {seconds(waits[i])}."
        ),
        loads,
    )

    if judge.probe.queue and judge.probe.queue.waiting_room is not None:
        lost, model_lost, samples = _figures(judge, "loss")
        clumps = 2 / np.sqrt(judge.probe.events)  # jobs are lost many at a time
        real = judge.chance.exceeded(np.sqrt(lost), np.sqrt(samples), least_error=clumps)
        yield worst(
            LOSS,
            None,
            errors[LOSS],
            other_load | real,
            lambda i: (
                f"At load {loads[i]:.3g}, the model loses {percent(model_lost[i])} of "
                f"its jobs, and the trace {percent(lost[i])}."
            ),
            loads,
        )


def _remedy(model: Model, queue: Queue) -> Remedy:
    calibration = calibration_of(model)
    if calibration and calibration.queue == queue:
        return Remedy(
            "The model is calibrated on this queue already, and this error remains. Keep it in "
            "mind, or calibrate at only the load that you care about."
        )
    room = "unlimited" if queue.waiting_room is None else queue.waiting_room
    options = [f"--load {','.join(f'{load:.6g}' for load in queue.load)} --waiting-room {room}"]
    arguments = [str([float(f"{load:.6g}") for load in queue.load]), str(queue.waiting_room)]
    if queue.service:
        options.append(f"--service {shlex.quote(queue.service)}")
        arguments.append(f"service={queue.service!r}")
    if queue.servers > 1:
        options.append(f"--servers {queue.servers}")
        arguments.append(f"servers={queue.servers}")
    if queue.exponential:
        options.append("--exponential")
        arguments.append("exponential=True")
    return Remedy(
        "Calibrate the model on this queue. It keeps its distributions, and gives up some of "
        "its correlations.",
        f"vcapp.fit(..., calibrate=vcapp.Queue({', '.join(arguments)}))",
        " ".join(["--calibrate", *options]),
    )
