"""The fourth step: lags, order and coupling, and the correlations of trace and model."""

import re
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import Range1d, Select, Spinner, TextInput

from vcapp.errors import InputError
from vcapp.process import VCAPP
from vcapp.report.html.markup import join
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.page import Page, Step
from vcapp.studio.workbench import innermost

_BASES = [("full", "One term a lag"), ("auto", "Smallest that fits"), ("given", "Order p, q")]
_COUPLINGS = [
    ("auto", "Automatic"),
    ("series", "Series"),
    ("quantile", "Quantile"),
    ("branch_quantile", "Branch quantile"),
]
#: With more variables than this, the plots are for one of them at a time.
_ALL_PAIRS = 3
_MOST_POINTS = 300


def parse_lags(text: str) -> int | tuple[int, ...]:
    """The lags that a user typed: the highest, or a list."""
    if not re.fullmatch(r"\s*(0|[1-9][0-9]{0,11})([,\s]+(0|[1-9][0-9]{0,11}))*[,\s]*", text):
        raise InputError(f"lags are a number such as 30 or a list such as 1, 10, 100, not {text!r}")
    lags = tuple(map(int, text.replace(",", " ").split()))
    return lags if len(lags) > 1 or "," in text else lags[0]


def lags_text(lags: int | tuple[int, ...]) -> str:
    """What `parse_lags` reads as these lags."""
    return (
        str(lags) if isinstance(lags, int) else ", ".join(map(str, lags)) + "," * (len(lags) == 1)
    )


def curve(correlation: xr.DataArray, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    """Lags and values to draw for one pair: no more than a plot can show."""
    lags, values = correlation["lag"].values, correlation.sel(source=source, target=target).values
    first = int(source == target or not _is_even(lags))  # the 1 at lag 0 would dwarf the rest
    rows = np.arange(first, len(lags))
    if len(rows) > _MOST_POINTS:
        rows = np.unique(np.geomspace(1, len(lags) - 1, _MOST_POINTS).astype(int))
    return lags[rows], values[rows]


def correlation_chart(target: xr.DataArray, pair: tuple[str, str], **options: Any) -> Any:
    """A plot with the trace's correlations of one pair, to which models can be added."""
    lags, values = curve(target, *pair)
    scale = "linear" if _is_even(target["lag"].values) else "log"
    plot = parts.chart(options.pop("height"), "lag", x_axis_type=scale, **options)
    plot.hspan([0], color=parts.SHADE)
    plot.scatter(lags, values, color=parts.TRACE, size=5 if len(lags) < 60 else 3, level="overlay")
    return plot


def _is_even(lags: np.ndarray) -> bool:
    return bool(lags[-1] < min(len(lags), _MOST_POINTS))


class Correlations(Step):
    """The process is fitted when this step opens, and again after each change."""

    title = "Correlations"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        self._lags = TextInput(title="Lags: the highest, or a list", width=190)
        self.watch(self._lags, partial(self.change, self._choose_lags))
        self._base = self.watch(
            Select(title="Base process", options=_BASES, width=170), self._order
        )
        self._p, self._q = (
            self.watch(Spinner(title=name, low=0, step=1, value=value, width=70), self._order)
            for name, value in (("p", 2), ("q", 1))
        )
        self._variable = self.watch(Select(title="Variable", width=180), lambda _: page.look())
        self._coupling = Select(title="Its coupling", options=_COUPLINGS, width=150)
        self.watch(self._coupling, self._couple)
        self._name = ""
        self.results = parts.stack(parts.text())
        controls = self._lags, self._base, self._p, self._q, self._variable, self._coupling
        self._controls = parts.line_up(*controls)
        self._switch = self.vcapp_only(
            "Only a VCAPP has lags, an order and couplings to choose. The other kinds of model "
            "find the dependence by themselves, and Compare shows their autocorrelation."
        )
        self.layout = parts.stack(
            parts.heading(
                "Does the model have the trace's autocorrelation?",
                "A VCAPP is fitted to the correlation between values that are a given number of "
                "events (the lag) apart. In each plot, its line should pass through the dots.",
            ),
            self._switch,
            self._controls,
            self.results,
        )

    def sync(self, settings: Settings) -> None:
        variables, order = settings.variables, settings.order
        self._controls.visible = settings.kind == "vcapp"
        self._switch.visible = not self._controls.visible
        self._lags.value = lags_text(settings.lags)
        self._base.value = "given" if isinstance(order, tuple) else order or "full"
        self._p.visible = self._q.visible = isinstance(order, tuple)
        if isinstance(order, tuple):
            self._p.value, self._q.value = order
        chosen = self._variable.value
        self._name = chosen if chosen in variables else next(iter(variables))
        self._variable.update(options=list(variables), value=self._name)
        self._coupling.value = variables[self._name].coupling

    def gather(self, settings: Settings) -> Any:
        return innermost(self.workbench.model(settings)) if settings.kind == "vcapp" else None

    def draw(self, gathered: VCAPP | None) -> None:
        if gathered is None:
            self.results.children = [parts.text()]
            return
        names, record = gathered.variables, gathered.diagnostics
        assert record is not None
        sources = names if len(names) <= _ALL_PAIRS else [self._name]
        pairs = list(product(sources, names))
        drawn = np.concatenate(
            [curve(c, *pair)[1] for c in (record.target, record.reached) for pair in pairs]
        )
        low, high = drawn.min(initial=0), drawn.max(initial=0.05)
        shared = Range1d(low - (high - low) / 15, high + (high - low) / 15)
        height = {1: 340, 2: 210}.get(len(names), 175)
        panels = []
        for pair in pairs:
            plot = correlation_chart(record.target, pair, height=height, y_range=shared)
            plot.line(*curve(record.reached, *pair), color=parts.MODEL, line_width=2)
            partner = "itself" if pair[0] == pair[1] else f"later {pair[1]}"
            panels.append(parts.panel(plot, pair[0], f"with {partner}"))
        p, q = gathered.base.order
        kinds = gathered.coupling
        base = f"VARMA({p}, {q})" if q else f"VAR({p})"
        figures = [
            ("Largest error", f"{record.correlation_error:.4f}", "of any fitted correlation"),
            ("Base process", base, f"{(p + q) * len(names) ** 2:,} coefficients"),
            *(("Coupling", kinds[name].replace("_", " "), name) for name in sources),
        ]
        calibrated = [record.calibration.summary()] if record.calibration else []
        key = parts.key({"trace": parts.TRACE, "model": parts.MODEL})
        self.results.children = [
            parts.text(join(parts.figures(figures), parts.notes([*record.notes, *calibrated]))),
            parts.tiles(panels, min(len(names), _ALL_PAIRS)),
            parts.text(key),
        ]

    def _choose_lags(self, text: str) -> None:
        self.session.choose_lags(parse_lags(text))

    def _order(self, _: object) -> None:
        orders = {"full": None, "auto": "auto", "given": (self._p.value or 0, self._q.value or 0)}
        self.change(self.session.choose_order, orders[self._base.value])

    def _couple(self, coupling: str) -> None:
        self.change(self.session.choose_coupling, self._name, coupling)
