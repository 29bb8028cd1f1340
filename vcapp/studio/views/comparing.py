"""The fifth step: the kept fits side by side."""

from functools import partial
from typing import Any, NamedTuple

from bokeh.models import Select, TextInput

from vcapp._display.style import PALETTE
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.process import VCAPP
from vcapp.report.html.markup import Html, table, tag
from vcapp.studio import summaries
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.correlations import correlation_chart, curve, lags_text
from vcapp.studio.views.marginal_plots import drawable, tail_chart
from vcapp.studio.views.page import Page, Step
from vcapp.studio.views.queueing import worst_error
from vcapp.trace import is_text


class _Lines(NamedTuple):
    """One variable's tails and autocorrelations, by the fit's name."""

    log: bool
    points: Floats
    shares: Floats
    tails: dict[str, Floats]
    target: Any
    correlations: dict[str, Any]


class _Compared(NamedTuple):
    fits: list[str]
    table: Html
    lines: dict[str, _Lines]


class Comparing(Step):
    """A table with a column for each fit, and their curves over the trace's."""

    title = "Compare"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        self._name = TextInput(title="Name", placeholder="optional", max_length=40, width=170)
        self._kept = Select(title="Kept fit", width=170, margin=(0, 0, 0, 28))
        self._restore = page.button("Go on from it", partial(self._use, self.session.restore))
        self._discard = page.button("Discard it", partial(self._use, self.session.discard))
        keep = page.button("Keep under this name", self._keep)
        self.results = parts.stack(parts.text())
        self.layout = parts.stack(
            parts.heading(
                "Which fit is best?",
                "Keep a fit, change something, and come back to see both. Each is measured on its "
                "own events; the plots show the present ones.",
            ),
            parts.line_up(self._name, keep, self._kept, self._restore, self._discard),
            self.results,
        )

    def sync(self, settings: Settings) -> None:
        names = list(self.session.kept)
        for control in self._kept, self._restore, self._discard:
            control.visible = bool(names)
        chosen = self._kept.value if self._kept.value in names else [*names, ""][0]
        self._kept.update(options=names, value=chosen)

    def gather(self, settings: Settings) -> _Compared:
        kept = self.session.kept
        same = [name for name, other in kept.items() if other == settings]
        present = f"{same[0]} (present)" if same else "present"
        while present in kept:
            present += " fit"
        fits = {present: settings} | {name: s for name, s in kept.items() if name not in same}
        models = {name: self.workbench.model(one) for name, one in fits.items()}
        columns = [self._facts(fits[name], model) for name, model in models.items()]
        heads = dict.fromkeys(head for column in columns for head in column)
        rows = [[head, *(column.get(head, "–") for column in columns)] for head in heads]
        numeric = [name for name in settings.variables if not is_text(self.session.trace[name])]
        lines = {name: self._lines(name, settings, models) for name in numeric}
        return _Compared(list(fits), table(["", *fits], rows, texts=len(fits) + 1), lines)

    def draw(self, gathered: _Compared) -> None:
        colours = dict(zip(gathered.fits, PALETTE, strict=False))
        panels = []
        for variable, lines in gathered.lines.items():
            tail = tail_chart(220, lines.log, lines.points, lines.shares)
            memory = correlation_chart(lines.target, (variable, variable), height=220)
            for name in reversed(lines.tails):
                look = {"color": colours[name], "line_width": 2}
                tail.line(lines.points, drawable(lines.tails[name]), **look)
                memory.line(*curve(lines.correlations[name], variable, variable), **look)
            panels.append(parts.panel(tail, variable, "tail"))
            panels.append(parts.panel(memory, variable, "correlation with itself"))
        key = parts.text(parts.key({"the trace": parts.BARS} | colours))
        self.results.children = [parts.text(gathered.table), key, parts.tiles(panels, 2)]

    def _facts(self, settings: Settings, model: VCAPP) -> dict[str, str]:
        record = model.diagnostics
        assert record is not None
        facts = {
            "Events": f"{settings.events.start:,} to {settings.events.stop:,}",
            "Lags": lags_text(settings.lags),
            "Order of the base": str(model.base.order) + ", calibrated" * bool(record.calibration),
            "Largest correlation error": f"{record.correlation_error:.4f}",
        }
        if queue := self.session.applicable_queue(settings):
            try:
                run = partial(self.workbench.queue_figures, settings, queue)
                facts["Worst queue error"] = worst_error(run("model"), run("trace"))
            except InputError:
                facts["Worst queue error"] = "cannot be run"
        for name, fit in record.fits.items():
            form = ", ".join(parts.form_of(model.marginals[name])[:2])
            detail = tag("span.quiet", f" · {form} · {fit.coupling.replace('_', ' ')}")
            facts[f"KS distance of {name}"] = tag("span", f"{fit.ks:.4f}", detail)
        return facts

    def _lines(self, variable: str, settings: Settings, models: dict[str, VCAPP]) -> _Lines:
        ordered = self.workbench.ordered(variable, settings.events)
        log = summaries.suits_log(ordered)
        points = summaries.tail_points(ordered, log)
        record = next(iter(models.values())).diagnostics
        assert record is not None
        lags = record.target["lag"].values.tolist()
        having = {name: model for name, model in models.items() if variable in model.variables}
        return _Lines(
            log,
            points,
            summaries.shares_above(ordered, points),
            {name: model.marginals[variable].sf(points) for name, model in having.items()},
            record.target,
            {name: model.correlation(lags) for name, model in having.items()},
        )

    def _keep(self) -> None:
        self.page.keep(self._name.value)
        self._name.value = ""

    def _use(self, action: Any) -> None:
        self.change(action, self._kept.value)
