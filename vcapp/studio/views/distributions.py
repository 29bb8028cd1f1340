"""The third step: each variable's distribution (after HyperStar; Reinecke 2012, section 5.3)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import CheckboxButtonGroup, Select, Spinner

from vcapp._display.wording import number, percent
from vcapp.distributions import Bins, Distribution, ks_distance
from vcapp.distributions.fitters.mixtures.peaks import has_peaks
from vcapp.report.html.markup import Html, join, table, tag
from vcapp.studio import summaries
from vcapp.studio.settings import SIZE_ARGUMENT, Settings
from vcapp.studio.summaries import Window
from vcapp.studio.views import parts
from vcapp.studio.views.marginal_plots import MarginalPlots, Picture
from vcapp.studio.views.modelling import GAP_IN_CYCLE
from vcapp.studio.views.page import Page, Step
from vcapp.trace import is_text

_METHODS = {
    "With peaks to edit": {
        "auto": "Automatic",
        "hyper_erlang": "Hyper-Erlang",
        "cluster": "Clusters",
        "segments": "Segments",
    },
    "Other phase-type": {
        "acyclic": "Acyclic",
        "monocyclic": "Monocyclic",
        "moments": "Moments",
        "discrete": "Discrete",
    },
    "Others": {
        "empirical": "Empirical",
        "expon": "Exponential",
        "gamma": "Gamma",
        "lognorm": "Lognormal",
        "weibull_min": "Weibull",
        "lomax": "Pareto (Lomax)",
        "norm": "Normal",
        "johnson": "Johnson",
    },
}
_FIRST_SIZES = {"hyper_erlang": 5, "cluster": 8, "acyclic": 5, "monocyclic": 5}
_MOST_LABELS = 25


class _Seen(NamedTuple):
    name: str
    events: range
    figures: Html
    picture: Picture | None = None
    editable: bool = False
    remark: str = ""
    notes: Sequence[str] = ()


class Distributions(Step):
    """A histogram to click on, and the tail."""

    title = "Distributions"
    doing = "Fitting the distribution"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        self._name = next(iter(self.session.settings.variables))
        self._log: dict[str, bool] = {}
        self._zoom: Window | None = None
        self._plots: MarginalPlots | None = None
        self._drawn: object = None

        groups: Any = {group: list(methods.items()) for group, methods in _METHODS.items()}
        self._variable = self.watch(Select(title="Variable", width=200), self._choose_variable)
        self._method = Select(title="Method", options=groups, width=160)
        self.watch(self._method, lambda method: self._refit(method, _FIRST_SIZES.get(method)))
        self._size = Spinner(low=1, high=200, step=1, width=90, placeholder="fewest")
        self.watch(self._size, lambda size: self._refit(self._method.value, size))
        self._axes = CheckboxButtonGroup(labels=["Log values", "Log shares"])
        self.watch(self._axes, self._choose_axes, "active")
        self._unzoom = page.button("Zoom out", partial(self._look_at, None))
        self._afresh = page.button(
            "Forget my clicks", lambda: self._refit(self._method.value, self._size.value)
        )
        self._figures, self._title, self._notes = parts.text(), parts.text(), parts.text()
        self._charts = parts.stack(parts.text())
        self.results = parts.stack(self._figures, self._charts, self._notes)
        controls = self._variable, self._method, self._size, self._axes, self._unzoom, self._afresh
        self.layout = parts.stack(
            parts.heading(
                "Does each distribution fit?",
                "Click the histogram to add a peak there, or a ▼ above it to remove one. "
                "Drag across it to zoom in.",
            ),
            parts.line_up(*controls),
            self.results,
        )

    def sync(self, settings: Settings) -> None:
        variables = settings.variables
        if self._name not in variables:
            self._name, self._zoom = next(iter(variables)), None
        recipe = variables[self._name].recipe
        self._variable.update(options=list(variables), value=self._name)
        numeric = not is_text(self.session.trace[self._name])
        self._method.update(value=recipe.method, visible=numeric)
        unit = "Clusters" if recipe.method == "cluster" else "States"
        self._size.update(value=recipe.size, title=unit, visible=recipe.method in SIZE_ARGUMENT)
        self._axes.visible = numeric
        self._unzoom.visible, self._afresh.visible = self._zoom is not None, bool(recipe.edits)

    def gather(self, settings: Settings) -> _Seen:
        name, events, bench = self._name, settings.events, self.workbench
        recipe = settings.variables[name].recipe
        fit = bench.marginal(name, events, recipe)
        if fit.labels:
            return _Seen(name, events, _labels(fit))
        notes = _use(settings.kind, recipe.changed)
        if name == "gap" and name in settings.recipes and bench.may_vary(settings):
            notes.append(GAP_IN_CYCLE)
        ordered, bins = bench.ordered(name, events), bench.bins(name, events)
        log = self._log.setdefault(name, summaries.suits_log(ordered))
        zoom = self._zoom
        window = zoom or summaries.whole_window(ordered, log)
        before = None
        if recipe.edits:
            before = bench.marginal(name, events, replace(recipe, edits=recipe.edits[:-1]))
        picture = Picture.of(ordered, fit, window, bins)
        hidden = 1 - picture.bars["inside"].sum()
        remark = f"{percent(hidden)} of the events lie outside this view" if hidden > 1e-9 else ""
        if window.log and ordered[0] <= 0 and not zoom:
            what = "zero" if ordered[0] == 0 else "zero or less"
            remark = f"{percent(hidden)} are {what}, which a log axis cannot show"
        figures = _figures(fit, before, bins)
        return _Seen(name, events, figures, picture, has_peaks(fit), remark, notes)

    def draw(self, gathered: _Seen) -> None:
        name, events, self._figures.text, picture, editable, remark, notes = gathered
        self._notes.text = join(parts.notes(notes))
        self._charts.visible = picture is not None
        if picture is None:
            return
        log_share = 1 in self._axes.active
        with self.page.quietly():
            self._axes.active = [0] * picture.window.log + [1] * log_share
        drawn = name, events, picture.window.log, log_share
        if self._plots and drawn == self._drawn:
            self._plots.show(picture)
        else:
            add = partial(self.change, self.session.add_peak, name)
            remove = partial(self.change, self.session.remove_peak, name)
            self._plots = plots = MarginalPlots(picture, log_share, add, remove, self._look_at)
            left = parts.stack(self._title, plots.strip, plots.histogram, spacing=2)
            above = parts.text(parts.caption("Tail", "the share above each value"))
            both = parts.tiles([left, parts.stack(above, plots.tail, spacing=2)], 2)
            both.cols = ["minmax(0, 5fr)", "minmax(0, 3fr)"]
            key = parts.text(parts.key({"trace": parts.BARS, "fit": parts.MODEL}))
            self._charts.children, self._drawn = [both, key], drawn
        hint = "" if editable else "this fit has no peaks to edit"
        self._title.text = join(parts.caption(f"Histogram of {name}", remark or hint))
        self._plots.strip.background_fill_alpha = float(editable)

    def _refit(self, method: str, size: int | None) -> None:
        self.change(self.session.choose_method, self._name, method, size)

    def _choose_variable(self, name: str) -> None:
        self._name = name
        self._look_at(None)

    def _choose_axes(self, active: list[int]) -> None:
        same = self._log.get(self._name) == (0 in active)
        self._log[self._name] = 0 in active
        self._look_at(self._zoom if same else None)

    def _look_at(self, window: Window | None) -> None:
        if window is None or window.high - window.low > 1e-9 * abs(window.high):
            self._zoom = window
        self.page.look()


def _use(kind: str, changed: bool) -> list[str]:
    """A sentence if the model does not have the fit that is shown."""
    if kind == "vcapp" or (kind == "regimes" and changed):
        return []
    own = "The model does not use this fit, but follows the trace's distribution closely. "
    if kind == "regimes":
        return [own + "Once you change the fit, the model takes it."]
    return [own + "Once you change the fit, the studio switches to a kind of model that takes it."]


def _figures(fit: Distribution, before: Distribution | None, bins: Bins) -> Html:
    remark = "the largest gap between the two cdfs"
    if before is not None:
        remark = f"{ks_distance(before, bins):.4f} before the last click"
    size, *rest = parts.form_of(fit)
    return parts.figures(
        [
            ("KS distance", f"{ks_distance(fit, bins):.4f}", remark),
            ("Mean", number(fit.mean()), f"trace: {number(bins.mean)}"),
            ("Standard deviation", number(fit.std()), f"trace: {number(bins.std)}"),
            ("Fit", size, ", ".join(rest)),
        ]
    )


def _labels(fit: Distribution) -> Html:
    labels, shares = fit.labels or (), fit.atoms()[1]
    widths = 320 * shares / shares.max()
    rows = [
        [labels[i], percent(shares[i]), tag("span.bar", style=f"width: {widths[i]:.0f}px")]
        for i in np.argsort(-shares)[:_MOST_LABELS]
    ]
    more = f" These are the {len(rows)} commonest of {len(labels):,}." * (len(labels) > len(rows))
    sentence = tag("p", "This variable is text: each label keeps its exact share.", more)
    return join(sentence, table(["label", "share", ""], rows, texts=3))
