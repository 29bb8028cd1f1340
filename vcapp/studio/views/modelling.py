"""The second step: what ``fit_auto`` found, and the choice of model, cycle and rules."""

from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from bokeh.models import CheckboxGroup, ColumnDataSource, Range1d, Select, TextInput

from vcapp._display.wording import percent
from vcapp.cycles import Period, Profiled
from vcapp.cycles.periods import time_axis
from vcapp.models import Model
from vcapp.report.html.markup import Html, join, table, tag
from vcapp.rules import broken
from vcapp.studio import summaries
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.page import Page, Step
from vcapp.studio.workbench import innermost

_KINDS = [("auto", "Automatic"), ("regimes", "Regimes"), ("vcapp", "VCAPP")]
_CYCLES = [("auto", "As found"), ("none", "None"), ("given", "A period")]
_QUEUES = {f"queue_{room}": f"queue, {room} places" for room in (10, 50, 500)}
_READING = (
    "Detection is the AUC of a classifier that tells samples from the trace, and 0.5 is a coin "
    "toss. The queues' figures are errors of the mean number in system. "
)
#: What the steps say if the user has changed the marginal of ``gap``, and there is a cycle.
GAP_IN_CYCLE = (
    "With a cycle, your distribution of gap applies after the cycle is taken out, so the gaps of a "
    "sample vary more than it does. To get exactly that distribution, set the cycle to None."
)


class _Found(NamedTuple):
    essence: Settings
    headline: Html
    selection: Html
    cycle: summaries.CycleView | None
    rules: list[str]


class Modelling(Step):
    """The controls work at once, and what was found follows when the fit has ended."""

    title = "Model"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        session = self.session
        self._kind = Select(title="Kind of model", options=_KINDS, width=150)
        self.watch(self._kind, partial(self.change, session.choose_model))
        self._cycle = self.watch(Select(title="Cycle", options=_CYCLES, width=130), self._recycle)
        self._period = TextInput(title="Period", placeholder="1h, 1D, 1W", width=120)
        self.watch(self._period, partial(self.change, session.choose_cycle))
        self._again = page.button("Fit again", page.look)
        self._waiting = parts.stack(
            parts.text(tag("div.figures", "The model shows here once it has been fitted.")),
            self._again,
        )
        self._drawn: Settings | None = None
        self._headline, self._cycle_panel = parts.text(), parts.stack(parts.text(), spacing=2)
        self._rules_title = parts.text()
        self._found, self._own = (CheckboxGroup(sizing_mode="stretch_width") for _ in range(2))
        self.watch(self._found, self._tick_found, "active")
        self.watch(self._own, self._tick_own, "active")
        self._rule = TextInput(title="Add a rule", placeholder="such as a + b <= 4096", width=360)
        self._rule.on_event("value_submit", lambda event: self._add_rule(event.value))
        self._adding = parts.line_up(
            self._rule, page.button("Add it", lambda: self._add_rule(self._rule.value))
        )
        self._fitted = parts.stack(
            self._headline, self._cycle_panel, self._rules_title, self._found
        )
        self.results = parts.stack(self._fitted)
        self.layout = parts.stack(
            parts.heading(
                "Which model suits the trace?",
                "The automatic choice tries several models, and takes the one whose samples are "
                "most like the trace. All later steps follow what you choose here.",
            ),
            parts.line_up(self._kind, self._cycle, self._period),
            self._waiting,
            self.results,
            self._own,
            self._adding,
        )

    def sync(self, settings: Settings) -> None:
        self.doing = "Finding the best model" if settings.kind == "auto" else "Fitting the model"
        given = settings.cycle not in ("auto", None)
        self._kind.value = settings.kind
        cycle = "given" if given else settings.cycle or "none"
        self._cycle.update(value=cycle, visible=settings.can_cycle)
        self._period.update(
            value=settings.cycle if given else "", visible=given and settings.can_cycle
        )
        own = list(settings.added_rules)
        self._own.update(labels=own, active=list(range(len(own))), visible=bool(own))
        self._adding.visible = not settings.regular
        self._fitted.visible = settings.essence == self._drawn
        self._waiting.visible = not self._fitted.visible

    def gather(self, settings: Settings) -> _Found:
        bench = self.workbench
        fitted, model, part = bench.fitted(settings), bench.model(settings), bench.part(settings)
        notes, cycle = list(fitted.warnings), None
        if isinstance(model, Profiled):
            cycle = summaries.cycle(part, Period(model.profile.period), model.profile)
            notes += [*model.notes, *[GAP_IN_CYCLE] * ("gap" in settings.recipes)]
        if settings.kind == "auto" and any(v.recipe.changed for v in settings.variables.values()):
            notes.append("The automatic model does not use the distributions that you changed.")
        shares = broken(settings.added_rules, part) if settings.added_rules else {}
        for rule, share in shares.items():
            if share:
                notes.append(
                    f"{percent(share)} of the trace's events break your rule '{rule}', so samples "
                    "will differ from the trace."
                )
        chooser = "chosen automatically" if settings.kind == "auto" else "your choice"
        figures = [
            ("Model", innermost(model).name, chooser),
            ("Cycle", cycle_of(model), ""),
            ("Rules", f"{len(getattr(model, 'rules', ())):,}", "that every event keeps"),
        ]
        found = bench.found(settings)
        return _Found(
            settings.essence,
            join(parts.figures(figures), parts.notes(list(dict.fromkeys(notes)))),
            _selection(found.model.selection) if found else join(),
            cycle,
            fitted.rules,
        )

    def draw(self, gathered: _Found) -> None:
        self._drawn, headline, selection, cycle, rules = gathered
        self._fitted.visible, self._waiting.visible = True, False
        self._headline.text = join(headline, selection)
        self._cycle_panel.visible = cycle is not None
        if cycle:
            self._cycle_panel.children = profile_panel(cycle, "the model's profile")
        settings = self.session.settings
        remark = "found in every row of the trace; untick one to do without it"
        if not rules:
            sought = settings.kind == "regimes" or (
                settings.kind == "auto" and not settings.regular
            )
            remark = "none were found" if sought or settings.ruled else "none are sought"
        self._rules_title.text = join(parts.caption("Rules", remark))
        kept = [i for i, rule in enumerate(rules) if rule not in settings.dropped_rules]
        with self.page.quietly():
            self._found.update(labels=rules, active=kept, visible=bool(rules))

    def _recycle(self, choice: str) -> None:
        if choice == "given":  # nothing changes until a period is typed
            self._period.visible = True
        else:
            self.change(self.session.choose_cycle, None if choice == "none" else choice)

    def _tick_found(self, active: list[int]) -> None:
        self.change(self.session.drop_rules, _unticked(self._found.labels, active))

    def _tick_own(self, active: list[int]) -> None:
        self.change(self.session.remove_rules, _unticked(self._own.labels, active))

    def _add_rule(self, text: str) -> None:
        add = partial(self.session.add_rule, text)
        self.page.change("Trying the rule", add, lambda _: self._rule.update(value=""))


def cycle_of(model: Model) -> str:
    """A model's cycle or seasons, in a few words."""
    if isinstance(model, Profiled):
        return Period(model.profile.period).name
    return ", ".join(period.name for period in getattr(innermost(model), "cycles", ())) or "none"


def profile_panel(cycle: summaries.CycleView, line: str = "the smoothed profile") -> list[Any]:
    """The rate over the cycle, under its title."""
    length = cycle.period.length()
    ticks, label = time_axis(length, cycle.dated)
    plot = parts.chart(190, label, x_range=Range1d(0, length), name="profile")
    width = length / len(cycle.slots["x"])
    plot.vbar("x", width, "rate", source=ColumnDataSource(cycle.slots), color=parts.BARS)
    plot.line("x", "rate", source=ColumnDataSource(cycle.profile), color=parts.MODEL)
    plot.xaxis.update(ticker=[*map(float, ticks)], major_label_overrides=ticks)
    caption = parts.caption(f"The rate has {cycle.period.name}", cycle.unit)
    key = parts.key({"the trace's mean": parts.BARS, line: parts.MODEL})
    return [parts.text(caption, key), plot]


def _unticked(labels: list[str], active: list[int]) -> list[str]:
    return [label for index, label in enumerate(labels) if index not in active]


def _selection(tried: pd.DataFrame) -> Html:
    columns = [name for name in tried if name not in ("chosen", "note")]

    def cell(column: str, value: float) -> str:
        if pd.isna(value):
            return "–"
        return f"{value:.1%}" if column in (*_QUEUES, "copied") else f"{value:.3f}"

    rows = []
    for name, row in tried.iterrows():
        cells = [f"{name} ✓" if row["chosen"] else str(name), *(cell(c, row[c]) for c in columns)]
        rows.append([tag("b", each) for each in cells] if row["chosen"] else cells)
    heads = ["model", *(_QUEUES.get(name, name.replace("_", " ")) for name in columns)]
    notes = [f"{name}: {note}." for name, note in tried["note"].items() if note]
    reading = _READING * ("detection" in columns) + "A lower score is better."
    return join(
        parts.caption("What the automatic choice tried", "✓ marks the one that it took"),
        table(heads, rows),
        tag("div.legend", (tag("p.quiet", sentence) for sentence in (reading, *notes))),
    )
