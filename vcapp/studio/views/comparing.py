"""The sixth step: the kept fits side by side."""

from functools import partial
from typing import Any, NamedTuple

from bokeh.models import Select, TextInput

from vcapp._display.style import PALETTE
from vcapp._typing import Floats
from vcapp.distributions import ks_distance
from vcapp.errors import InputError
from vcapp.models import Model
from vcapp.process import VCAPP
from vcapp.report.html.markup import Html, table, tag
from vcapp.studio import summaries
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.correlations import correlation_chart, curve, lags_text
from vcapp.studio.views.marginal_plots import drawable, tail_chart
from vcapp.studio.views.modelling import cycle_of
from vcapp.studio.views.page import Page, Step
from vcapp.studio.views.queueing import worst_error
from vcapp.studio.workbench import innermost
from vcapp.trace import is_text, lag_list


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
        fullest = sorted(columns, key=len, reverse=True)
        heads = dict.fromkeys(head for column in fullest for head in column)
        rows = [[head, *(column.get(head, "–") for column in columns)] for head in heads]
        numeric = [name for name in settings.variables if not is_text(self.session.trace[name])]
        lags = lag_list(settings.lags).tolist()
        correlations = {name: model.correlation(lags) for name, model in models.items()}
        lines = {name: self._lines(name, settings, models, correlations) for name in numeric}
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

    def _facts(self, settings: Settings, model: Model) -> dict[str, str]:
        inner = innermost(model)
        facts = {
            "Model": inner.name + ", chosen automatically" * (settings.kind == "auto"),
            "Cycle": cycle_of(model),
            "Rules": f"{len(getattr(model, 'rules', ())):,}",
            "Events": f"{settings.events.start:,} to {settings.events.stop:,}",
        }
        record = inner.diagnostics if isinstance(inner, VCAPP) else None
        if isinstance(inner, VCAPP) and record:
            if settings.kind == "vcapp":
                facts["Lags"] = lags_text(settings.lags)
            calibrated = ", calibrated" * bool(record.calibration)
            facts["Order of the base"] = f"{inner.base.order}{calibrated}"
            facts["Largest correlation error"] = f"{record.correlation_error:.4f}"
        elif ranks := inner.diagnostics:
            error = float(abs(ranks.reached - ranks.target).max())
            remark = tag("span.quiet", " · of rank correlations")
            facts["Largest correlation error"] = tag("span", f"{error:.4f}", remark)
        if queue := self.session.applicable_queue(settings):
            try:
                run = partial(self.workbench.queue_figures, settings, queue)
                facts["Worst queue error"] = worst_error(run("model"), run("trace"))
            except InputError:
                facts["Worst queue error"] = "cannot be run"
        for name, marginal in model.marginals.items():
            form = parts.form_of(marginal)[:2]
            if not marginal.labels:  # with any cycle and rules, as a sample has it
                distance = ks_distance(marginal, self.workbench.bins(name, settings.events))
            else:  # each label keeps its exact share
                distance = 0.0
            coupling = f" · {record.fits[name].coupling.replace('_', ' ')}" if record else ""
            detail = tag("span.quiet", f" · {', '.join(form)}{coupling}")
            facts[f"KS distance of {name}"] = tag("span", f"{distance:.4f}", detail)
        return facts

    def _lines(
        self,
        variable: str,
        settings: Settings,
        models: dict[str, Model],
        correlations: dict[str, Any],
    ) -> _Lines:
        ordered = self.workbench.ordered(variable, settings.events)
        log = summaries.suits_log(ordered)
        points = summaries.tail_points(ordered, log)
        values = self.workbench.part(settings)[variable].values
        having = {name: model for name, model in models.items() if variable in model.variables}
        return _Lines(
            log,
            points,
            summaries.shares_above(ordered, points),
            {name: model.marginals[variable].sf(points) for name, model in having.items()},
            summaries.autocorrelation(variable, values, settings.lags),
            {name: correlations[name] for name in having},
        )

    def _keep(self) -> None:
        self.page.keep(self._name.value)
        self._name.value = ""

    def _use(self, action: Any) -> None:
        self.change(action, self._kept.value)
