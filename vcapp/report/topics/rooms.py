"""Queues with small and large waiting rooms. The larger the room, the longer the memory it tests.

A room's error is the geometric mean, over the loads, of the ratio of the mean queues.
Every run is as long as the trace and starts empty, as the trace's does.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp import _checks
from vcapp._display import style
from vcapp._display.wording import listed, percent
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.queueing import Queue, in_words
from vcapp.queueing.simulation import Sweep
from vcapp.report.checks.findings import Check, Finding, Judge, against, worst
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import ReportTopic
from vcapp.report.html.markup import Html, grid, panel, tag
from vcapp.report.html.parts import key
from vcapp.report.names import TRACE
from vcapp.report.plots.drawing import line
from vcapp.report.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOADS = np.array([0.3, 0.5, 0.7, 0.9])
ROOMS = {
    room: Check(f"room of {room}", tolerance, "the mean number of jobs, relative, over four loads")
    for room, tolerance in {10: 0.10, 50: 0.10, 500: 0.20}.items()
}
_BATCHES = 10
#: Student's t at 95%, for so many batches.
_T = 2.26
#: Words in the name of a variable that measures work, the surest first.
_WORK = (
    ("service", "duration", "runtime", "run_time", "elapsed", "latency"),
    ("generated", "output", "completion"),
    ("size", "length", "bytes", "tokens"),
)


class RoomsTopic(ReportTopic):
    """One queue at four loads and with three waiting rooms."""

    name = "waiting rooms"
    question = "Are queues right with both small and large buffers?"
    checks = tuple(ROOMS.values())
    noun = "buffer occupancy"

    def of_trace(self, trace: Recording) -> Any:
        if trace.probe.queue is None:
            return None
        queue = trace.probe.queue
        if not trace.queue_given and queue.service is None and trace.sizes:
            queue = queue.replace(service=_service({n: trace.columns[n] for n in trace.sizes}))
        jobs = _Jobs(trace, queue)
        stays, times = jobs.run(trace.columns, 0, jobs.means(trace.columns), _BATCHES)
        lengths = stays.sum(axis=0) / times.sum()
        residuals = (stays - lengths * times[:, None, None]) / times.mean()
        errors = np.sqrt(np.sum(residuals**2, axis=0) / (len(times) * (len(times) - 1)))
        return {"queue": queue, "lengths": lengths, "reach": _T * errors}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        jobs = _Jobs(trace, known["queue"])
        means, samples = jobs.means(trace.columns), list(enumerate(draws.samples))
        stays, times = zip(*(jobs.run(each, n, means) for n, each in samples), strict=True)
        lengths = np.sum(stays, axis=(0, 1)) / (np.sum(times) or np.inf)
        result = {"lengths": lengths, "samples": None, "offered": None}
        tolerances = [check.tolerance for check in self.checks]
        if draws.judged and (_errors(lengths, known["lengths"]) > tolerances).any():
            # The trace meets exactly its loads, and so must the samples that stand in for it.
            own = [jobs.means(each) for _, each in samples]
            runs = [jobs.run(each, n, own[n]) for n, each in samples]
            result["samples"] = np.array([stay[0] / (time[0] or np.inf) for stay, time in runs])
            result["offered"] = np.diff(np.log(np.divide(own, means)))
        return result

    def findings(self, judge: Judge) -> Iterator[Finding]:
        known, model = judge.trace.figures[self.name], judge.model.figures[self.name]
        trace, lengths = known["lengths"], model["lengths"]
        real = np.zeros(trace.shape, bool)
        if model["samples"] is not None:
            real = judge.chance.exceeded(_log(trace), _log(model["samples"]))
            real |= judge.chance.exceeded([0.0], model["offered"])
            real &= np.abs(lengths - trace) > known["reach"]
        ratios = np.abs(_log(lengths) - _log(trace))
        for i, ((room, check), error) in enumerate(
            zip(ROOMS.items(), _errors(lengths, trace), strict=True)
        ):
            j = int(np.argmax(ratios[i] * (real[i] if real[i].any() else 1)))
            text = against(
                f"With a waiting room of {room}, at load {LOADS[j]:g}, the mean queue length",
                lengths[i, j],
                trace[i, j],
                " jobs",
            )
            yield worst(
                check, None, np.array([error]), real[i].any(keepdims=True), [text].__getitem__
            )

    def agreement(self, found: Sequence[Finding]) -> str:
        errors = {finding.check: percent(max(finding.error, 0.001)) for finding in found}
        return (
            f"With waiting rooms of {listed(map(str, ROOMS))}, the mean queue length is off by "
            f"{listed(errors[check] for check in self.checks)}, on average over four loads."
        )

    def figure(self, found: Sequence[Finding]) -> str:
        return percent(max(finding.error for finding in found))

    def scores(self, known: Any, measured: Any) -> dict[str, tuple[float, str]]:
        errors = _errors(measured["lengths"], known["lengths"]).tolist()
        return {c.name: (e, percent(e)) for c, e in zip(self.checks, errors, strict=True)}

    def section(self, comparison: Results) -> Iterator[Html]:
        queue = comparison._measured(self)[TRACE]["queue"]
        small, *larger = ROOMS
        yield tag(
            "p.quiet",
            f"A queue with {in_words(queue.replace(waiting_room=small))}, and the same with "
            f"{' and '.join(map(str, larger))} places. The waiting room is the buffer. A "
            "small one is sensitive to short bursts, and a large one to long busy periods. Grey "
            "bars are the trace's 95% confidence intervals.",
            " Choose another variable with service= (--service)."
            * (comparison.queue is not None and queue.service != comparison.queue.service),
        )
        yield key(comparison)
        yield grid(panel(plot_waiting_room, comparison, room, legend=False) for room in ROOMS)


class _Jobs:
    """Runs any stream of events through the queue."""

    def __init__(self, trace: Recording, queue: Queue) -> None:
        self._probe, self._queue = trace.probe, queue

    def means(self, columns: Mapping[str, np.ndarray]) -> tuple[float, float]:
        gaps, sizes = self._gaps_and_sizes(columns)
        return float(gaps.mean()) or 1.0, float(sizes.mean()) or 1.0

    def run(
        self, columns: Mapping[str, np.ndarray], run: int, means: Sequence[float], batches: int = 1
    ) -> tuple[Floats, Floats]:
        """The jobs' total stay, (batches, rooms, loads), and each batch's length of time."""
        gaps, work = (x / m for x, m in zip(self._gaps_and_sizes(columns), means, strict=True))
        if self._queue.service is None or self._queue.exponential:
            work *= np.random.default_rng([self._probe.seed, run]).standard_exponential(len(work))
        sweeps = [Sweep(LOADS, self._queue.servers, room) for room in ROOMS]
        parts = list(zip(*(np.array_split(x, batches) for x in (gaps, work)), strict=True))
        stays = [[sweep.serve(*part)[0] * len(part[0]) for sweep in sweeps] for part in parts]
        return np.array(stays), np.array([part[0].sum() for part in parts])

    def _gaps_and_sizes(self, columns: Mapping[str, np.ndarray]) -> tuple[Floats, Floats]:
        gaps, service = np.fmax(columns[str(self._probe.arrivals)], 0.0), self._queue.service
        return gaps, np.ones(len(gaps)) if service is None else np.fmax(columns[service], 0.0)


def _service(sizes: Mapping[str, np.ndarray]) -> str:
    """The variable that is likeliest to measure work: by its name, or else as the most variable."""

    def likelihood(name: str) -> tuple[list[bool], float]:
        named = [any(word in name.lower() for word in words) for words in _WORK]
        return named, np.nanstd(sizes[name]) / np.nanmean(sizes[name])

    return max(sizes, key=likelihood)


def _log(lengths: Floats) -> Floats:
    return np.log(np.maximum(lengths, 1e-9))


def _errors(model: Floats, trace: Floats) -> Floats:
    return np.expm1(np.abs(_log(model) - _log(trace)).mean(axis=1))


def plot_waiting_room(
    comparison: Results, room: int = 500, *, ax: "Axes | None" = None, legend: bool = True
) -> "Axes":
    """Plot the mean number of jobs in the system against the load, for one waiting room.

    The grey bars are the trace's 95% confidence intervals.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    room : {10, 50, 500}, default 500
        The number of places in the waiting room.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.
    legend : bool, default True
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the comparison has no queue, or the room has another size.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500))
    >>> ax = vcapp.report.plot_waiting_room(comparison, 50)
    """
    if not (figures := comparison._measured(RoomsTopic)):
        raise InputError("this comparison has no queue: that needs a trace and models with 'gap'")
    rooms = [str(each) for each in ROOMS]
    place, ax = rooms.index(_checks.one_of(str(room), "room", rooms)), style.prepare(ax)
    trace, reach = figures[TRACE]["lengths"][place], figures[TRACE]["reach"][place]
    for who, found in figures.items():
        ax.plot(LOADS, found["lengths"][place], marker="o", markersize=4, **line(comparison, who))
    ax.vlines(LOADS, np.maximum(trace - reach, 0), trace + reach, color=style.SHADE, linewidth=6)
    ax.set_ylim(bottom=0)
    ax.set_xticks(LOADS)
    style.scale(ax, "y")
    return style.finish(ax, f"Waiting room of {room}", "load", "jobs in the system", legend)
