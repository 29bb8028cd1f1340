"""The first step: which variables, and which events."""

from typing import Any

import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.models import (
    BoxAnnotation,
    BoxSelectTool,
    CheckboxGroup,
    ColumnDataSource,
    NumericInput,
    Range1d,
)

from vcapp._display.wording import number, percent
from vcapp.report.html.markup import join, tag
from vcapp.studio import summaries
from vcapp.studio.session import FEWEST_EVENTS
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.modelling import profile_panel
from vcapp.studio.views.page import Page, Step
from vcapp.trace import is_text, provenance
from vcapp.trace.dataset import present

_BAND = "#cfe2f8"
_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_Gathered = tuple[range, dict[str, str], summaries.CycleView | None]


class Selection(Step):
    """Each variable over time, with the chosen range between two shades."""

    title = "Trace"
    doing = "Summarising the trace"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        trace = self.session.trace
        self._names = [column.name for column in self.session.settings.columns]
        self._length = trace.sizes["event"]
        self._axis, self._clock = "event", np.arange(self._length + 1.0)
        gaps = trace["gap"].values if "gap" in trace and not is_text(trace["gap"]) else np.zeros(1)
        if gaps.min() >= 0 < (span := gaps.sum()):
            unit = next((name for name, size in _UNITS.items() if span > 5 * size), "seconds")
            self._axis, self._clock = unit, np.r_[0, np.cumsum(gaps)] / _UNITS[unit]
        self._lines: dict[str, summaries.Columns] = {}
        self._cycles: dict[range, summaries.CycleView | None] = {}
        self._panels: dict[str, tuple[Any, Any]] = {}
        self._shades: list[tuple[BoxAnnotation, BoxAnnotation]] = []

        self._variables = CheckboxGroup(
            labels=self._names, inline=True, sizing_mode="stretch_width"
        )
        self.watch(self._variables, self._choose_variables, "active")
        self._start = self.watch(NumericInput(title="From event", width=120), self._type_range)
        self._stop = self.watch(NumericInput(title="Up to", width=120), self._type_range)
        self._whole = page.button("Whole trace", lambda: self._choose_range(0, self._length))
        self._key = parts.text(
            parts.key({"mean of a stretch": parts.MODEL, "its middle 90%": _BAND})
        )
        self.results = parts.stack(self._key, spacing=2)
        self.layout = parts.stack(
            parts.heading(
                "What should be modelled?",
                "Tick the variables, and drag across a plot to choose a range. Leave out a "
                "warm-up, an outage, and columns that only count or identify rows.",
            ),
            self._variables,
            parts.line_up(self._start, self._stop, self._whole),
            self.results,
            parts.text(tag("p.quiet", note) for note in provenance(trace)),
        )

    def sync(self, settings: Settings) -> None:
        self._variables.active = [i for i, column in enumerate(settings.columns) if column.used]
        self._start.value, self._stop.value = settings.events.start, settings.events.stop
        self._whole.disabled = len(settings.events) == self._length

    def gather(self, settings: Settings) -> _Gathered:
        remarks = {}
        for name in settings.variables:
            whole = self.session.trace[name].values[settings.events.start : settings.events.stop]
            values = present(whole) if settings.variables[name].incomplete else whole
            share = 1 - len(values) / len(whole)
            missing = f"; {percent(share)} missing" if share else ""
            if is_text(values):
                remarks[name] = f"text, with {len(set(values)):,} different labels{missing}"
                continue
            remarks[name] = "missing in all these events"
            if len(values):
                low, mean, high = map(number, (values.min(), values.mean(), values.max()))
                remarks[name] = f"mean {mean}, from {low} to {high}{missing}"
            if name not in self._lines:
                self._lines[name] = summaries.timeline(self.session.trace[name].values)
        if settings.events not in self._cycles:
            part = self.session.trace.isel(event=slice(settings.events.start, settings.events.stop))
            period = self.workbench.period(settings.events)
            self._cycles[settings.events] = summaries.cycle(part, period) if period else None
        return settings.events, remarks, self._cycles[settings.events]

    def draw(self, gathered: _Gathered) -> None:
        events, remarks, cycle = gathered
        children = [self._key]
        for name, remark in remarks.items():
            children += filter(None, self._panel(name, remark))
        self.results.children = children + (profile_panel(cycle) if cycle else [])
        for before, after in self._shades:
            before.right, after.left = self._clock[[events.start, events.stop]].tolist()

    def _panel(self, name: str, remark: str) -> tuple[Any, Any]:
        if name not in self._panels:
            plot = self._plot(self._lines[name]) if name in self._lines else None
            self._panels[name] = parts.text(), plot
        self._panels[name][0].text = join(parts.caption(name, remark))
        return self._panels[name]

    def _plot(self, line: summaries.Columns) -> Any:
        plot = parts.chart(150, self._axis, x_range=Range1d(0, self._clock[-1]), name="timeline")
        source = ColumnDataSource(line | {"x": self._clock[line["event"].astype(int)]})
        plot.varea("x", "low", "high", source=source, color=_BAND)
        plot.line("x", "mean", source=source, color=parts.MODEL, line_width=1.5)
        shade = {"fill_color": "white", "fill_alpha": 0.78, "line_color": None}
        self._shades.append((BoxAnnotation(**shade), BoxAnnotation(**shade)))
        for side in self._shades[-1]:
            plot.add_layout(side)
        plot.add_tools(drag := BoxSelectTool(dimensions="width", renderers=[]))
        plot.toolbar.active_drag = drag
        plot.on_event(SelectionGeometry, self._drag)
        return plot

    def _drag(self, event: Any) -> None:
        ends = sorted([event.geometry["x0"], event.geometry["x1"]])
        start, stop = np.searchsorted(self._clock, ends).clip(0, self._length).tolist()
        if event.final and stop - start >= FEWEST_EVENTS:
            self._choose_range(start, stop)

    def _type_range(self, _: object) -> None:
        stop = self._length if self._stop.value is None else self._stop.value
        self._choose_range(self._start.value or 0, stop)

    def _choose_range(self, start: int, stop: int) -> None:
        self.page.change("Choosing events", lambda: self.session.choose_events(start, stop))

    def _choose_variables(self, active: list[int]) -> None:
        names = [self._names[index] for index in active]
        self.page.change("Choosing variables", lambda: self.session.choose_variables(names))
