"""The fifth step: trace and model in one queue, and calibration to it."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from bokeh.models import NumericInput, Select, TextInput

from vcapp._display.style import BASELINE, PALETTE
from vcapp._display.wording import number, percent
from vcapp._notes import Topic, is_about
from vcapp.errors import InputError
from vcapp.queueing import FIGURES, Queue
from vcapp.report.html.markup import join, table, tag
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.page import Page, Step
from vcapp.trace import is_text

_COLOURS = {"model": parts.MODEL, "before calibration": PALETTE[1], "independent": BASELINE}


def parse_loads(text: str) -> list[float]:
    """The loads that a user typed, in order."""
    try:
        parts = text.replace(",", " ").split()
        return sorted(float(Fraction(part) if "/" in part else part) for part in parts)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise InputError(f"loads are numbers such as 0.3, 0.5 or 1/3, not {text!r}") from None


def worst_error(model: xr.Dataset, trace: xr.Dataset) -> str:
    """The largest relative error of the mean number in system."""
    ours, theirs = model["mean_in_system"].values, trace["mean_in_system"].values
    return percent(float(np.abs(ours / np.maximum(theirs, 1e-300) - 1).max()))


class _Runs(NamedTuple):
    trace: xr.Dataset
    models: dict[str, xr.Dataset]
    notes: list[str]


class Queueing(Step):
    """Once a queue has been run, it is run again for each new model."""

    title = "Queue"
    doing = "Running the queue"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        self._loads = TextInput(title="Loads", width=150)
        self._room = NumericInput(title="Waiting room", placeholder="unlimited", width=110)
        self._servers = NumericInput(title="Servers", width=80)
        self._service = Select(title="Service time", width=240)
        self._shown: Queue | None = None
        self._sizes: list[str] = []
        start, session = self._start, self.session
        run = page.button("Run the queue", partial(start, self.doing, session.run_queue), True)
        calibrate = page.button("Calibrate to it", partial(start, "Calibrating", session.calibrate))
        self._calibrate = calibrate
        self._switch = self.vcapp_only("Only a VCAPP can be calibrated to a queue.")
        self.results = parts.stack(parts.text())
        self.layout = parts.stack(
            parts.heading(
                "Does the model load a server as the trace does?",
                "A model with the right correlations can still give the wrong queue. If a VCAPP "
                "does, calibrate it: that makes the queue more accurate, and the correlations "
                "slightly less so.",
            ),
            parts.line_up(self._loads, self._room, self._servers, self._service, run, calibrate),
            self.results,
            self._switch,
        )

    def sync(self, settings: Settings) -> None:
        names, trace = settings.variables, self.session.trace
        self._calibrate.visible = settings.kind == "vcapp"
        self._switch.visible = not self._calibrate.visible
        sizes = [n for n in names if "gap" in names and n != "gap" and not is_text(trace[n])]
        queue = self.session.applicable_queue(settings)
        queue = queue or Queue(service=sizes[0] if len(sizes) == 1 else None)
        if (queue, sizes) == (self._shown, self._sizes):  # what was typed stays, to be mended
            return
        self._shown, self._sizes = queue, sizes
        texts = ["Exponential", *(f"Proportional to {name}" for name in sizes)]
        chosen = 1 + sizes.index(queue.service) if queue.service in sizes else 0
        self._service.update(options=list(enumerate(texts)), value=chosen)
        self._loads.value = ", ".join(f"{load:g}" for load in queue.load)
        self._room.value, self._servers.value = queue.waiting_room, queue.servers

    def gather(self, settings: Settings) -> _Runs | None:
        if (queue := self.session.applicable_queue(settings)) is None:
            return None
        run, plain = self.workbench.queue_figures, replace(settings, calibrate=None)
        models = {"model": run(settings, queue, "model")}
        notes = []
        record: Any = self.workbench.model(settings).diagnostics
        if settings.calibrate:
            models["before calibration"] = run(plain, queue, "model")
            missed = [note for note in record.notes if is_about(note, Topic.QUEUE_MISSED)]
            notes = [record.calibration.summary(), *missed]
        models["independent"] = run(plain, queue, "independent")
        return _Runs(run(plain, queue, "trace"), models, notes)

    def draw(self, gathered: _Runs | None) -> None:
        if gathered is None:
            advice = "Describe the queue and run it. A load of 1 keeps the servers always busy."
            self.results.children = [parts.text(tag("div.figures", advice))]
            return
        trace, models, notes = gathered
        loads = trace["load"].values
        panels = []
        for figure in "mean_in_system", "loss":
            plot = parts.chart(270, "load", percent=figure == "loss")
            plot.y_range.start = 0
            if not any(run[figure].values.any() for run in (trace, *models.values())):
                plot.y_range.end = 0.01
            for name, run in reversed(models.items()):
                plot.line(loads, run[figure].values, color=_COLOURS[name], line_width=2)
                plot.scatter(loads, run[figure].values, color=_COLOURS[name], size=6)
            plot.scatter(loads, trace[figure].values, color=parts.TRACE, size=9)
            panels.append(parts.panel(plot, FIGURES[figure].capitalize()))
        remark = "at worst, in the number in system"
        errors = [
            (name.capitalize(), f"{worst_error(run, trace)} off", remark)
            for name, run in models.items()
        ]
        rows = [
            [name, *map(number, run["mean_in_system"].values)]
            for name, run in ({"trace": trace} | models).items()
        ]
        key = parts.key({"trace": parts.TRACE} | {name: _COLOURS[name] for name in models})
        self.results.children = [
            parts.text(join(parts.figures(errors), parts.notes(notes))),
            parts.tiles(panels, 2),
            parts.text(key),
            parts.text(
                table(["mean number in system at load", *map("{:.3g}".format, loads)], rows)
            ),
        ]

    def _start(self, label: str, action: Callable[[Queue], Any]) -> None:
        loads, room = self._loads.value, self._room.value
        servers = 1 if self._servers.value is None else self._servers.value
        service = [None, *self._sizes][self._service.value]
        self.page.change(
            label, lambda: action(Queue(parse_loads(loads), room, service, servers=servers))
        )
