"""One user's work on one trace: the settings, their history and the kept fits. No browser."""

from collections.abc import Collection
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from vcapp import _checks
from vcapp.distributions import Distribution
from vcapp.distributions.fitters.mixtures.peaks import peaks_of
from vcapp.errors import InputError
from vcapp.io import save, write_trace
from vcapp.io.best_reading import BEST_READING
from vcapp.process import VCAPP
from vcapp.queueing import Queue
from vcapp.studio import choices
from vcapp.studio.script import script
from vcapp.studio.settings import KINDS, SIZE_ARGUMENT, Edit, Origin, Recipe, Settings
from vcapp.studio.workbench import Workbench
from vcapp.trace import as_trace, is_text
from vcapp.trace.dataset import gap_variable

FEWEST_EVENTS = 10
#: A download passes through the browser's memory.
MOST_SAMPLED = 2_000_000
MOST_KEPT = 5
SAMPLE_FORMATS = ("csv", "parquet", "jsonl")


class Session:
    """What the studio's page shows and changes.

    A change is tried before it is made, so one that fails raises an ``InputError`` and leaves all
    as it was. Any change ends a calibration, which ``undo`` brings back.

    Parameters
    ----------
    trace
        What ``as_trace`` takes.
    source : Origin, optional
        The file that it was read from, for ``python``.
    model : {"vcapp", "auto", "regimes"}
        The kind of model to begin with. "vcapp" is a plain ``fit``. With the others, data is read
        as ``fit_auto`` reads it, and a cycle and rules are sought.
    """

    def __init__(self, trace: Any, source: Origin | None = None, model: str = "vcapp") -> None:
        plain = _checks.one_of(model, "model", list(KINDS)) == "vcapp"
        self._reading: dict[str, Any] = {} if plain or source else BEST_READING
        reading: dict[str, Any] = {"missing": "drop"} if plain else self._reading
        self.trace, self.source = as_trace(trace, **reading), source
        self.workbench = Workbench(self.trace)
        length = self.trace.sizes["event"]
        if length < FEWEST_EVENTS:
            raise InputError(f"the trace has {length} event(s); a fit needs {FEWEST_EVENTS}")
        self.settings = choices.first_settings(self.trace, model)
        #: The fits that are set aside for comparison, by name. It is replaced, never changed.
        self.kept: dict[str, Settings] = {}
        #: The queue that was run last.
        self.queue: Queue | None = None
        self.past: list[Settings] = []
        self.future: list[Settings] = []
        #: What the last change did beside what was asked, in a sentence, or nothing.
        self.side_effect = ""
        #: Whether the user has done anything on a page.
        self.touched = False

    @property
    def model(self) -> VCAPP | Any:
        """The model of the present settings."""
        return self.workbench.model(self.settings)

    def marginal(self, name: str) -> Distribution:
        """One variable's distribution, which needs no fit of the process."""
        return self.workbench.marginal(name, self.settings.events, self._recipe(name))

    def choose_variables(self, names: Collection[str]) -> None:
        """Model these columns."""
        if not names:
            raise InputError("a model needs at least one variable")
        for name in names:
            _checks.one_of(name, "a variable", [column.name for column in self.settings.columns])
        columns = (replace(column, used=column.name in names) for column in self.settings.columns)
        rules = choices.rules_within(self.settings, names)
        self._change(replace(self.settings, columns=tuple(columns), added_rules=rules))

    def choose_events(self, start: int, stop: int) -> None:
        """Model the events from ``start`` to before ``stop``. Clicks were for others, and go."""
        length = self.trace.sizes["event"]
        start = _checks.whole_number(start, "the first event", most=length - FEWEST_EVENTS)
        stop = _checks.whole_number(stop, "the end of the range", start + FEWEST_EVENTS, length)
        if range(start, stop) != self.settings.events:
            columns = (
                replace(c, recipe=replace(c.recipe, edits=())) for c in self.settings.columns
            )
            self._change(replace(self.settings, columns=tuple(columns), events=range(start, stop)))

    def choose_model(self, kind: str) -> None:
        """Choose among "auto", "regimes" and "vcapp". The fit waits until the model is needed."""
        self._change(replace(self.settings, kind=_checks.one_of(kind, "model", list(KINDS))))

    def choose_cycle(self, cycle: str | None) -> None:
        """Give the model the cycle that is found ("auto"), none, or a period such as "1D"."""
        text = choices.checked_cycle(cycle, self.settings, self.workbench)
        self._change(replace(self.settings, cycle=text))

    def drop_rules(self, rules: Collection[str]) -> None:
        """Do without these of the rules that were found, given as text, and keep the others."""
        self._change(replace(self.settings, dropped_rules=tuple(sorted(rules))))

    def add_rule(self, text: str) -> None:
        """Make every event keep a rule. The text is parsed, and never run."""
        rules = (*self.settings.added_rules, choices.checked_rule(text, self.settings))
        self._change(replace(self.settings, added_rules=rules), check=True)

    def remove_rules(self, rules: Collection[str]) -> None:
        """Take back rules that were added."""
        left = tuple(rule for rule in self.settings.added_rules if rule not in rules)
        self._change(replace(self.settings, added_rules=left))

    def choose_method(self, name: str, method: str, size: int | None = None) -> None:
        """Fit a variable afresh. ``size`` counts states or, for "cluster", clusters."""
        if size is not None and method not in SIZE_ARGUMENT:
            raise InputError(f"the method {method!r} takes no size")
        self._cook(name, Recipe(method, size))

    def add_peak(self, name: str, at: float, within: float) -> None:
        """Give a variable's fit one more branch, at most ``within`` from ``at``."""
        recipe, spread = self._recipe(name), float(f"{within:.2g}")
        # No more digits than a click has, which keeps the Python short.
        place = round(float(at), 1 - int(np.floor(np.log10(spread)))) if spread > 0 else at
        self._cook(name, replace(recipe, edits=(*recipe.edits, Edit(place, spread))))

    def remove_peak(self, name: str, at: float) -> None:
        """Take the branch or atom that is nearest to ``at`` out of a variable's fit."""
        recipe, (places, _) = self._recipe(name), peaks_of(self.marginal(name))
        index = np.abs(places - at).argmin()
        rounded = (float(f"{places[index]:.{digits}g}") for digits in range(4, 18))
        place = next(x for x in rounded if np.abs(places - x).argmin() == index)
        self._cook(name, replace(recipe, edits=(*recipe.edits, Edit(place))))

    def choose_lags(self, lags: int | Collection[int]) -> None:
        """Match the correlations up to a lag, or at some lags."""
        listed = tuple(lags) if isinstance(lags, Collection) else lags
        self._change(replace(self._of_vcapp("lags"), lags=listed), check=True)

    def choose_order(self, order: Any) -> None:
        """Give the base the order (p, q), "auto", or None for one coefficient matrix a lag."""
        order = tuple(order) if isinstance(order, list) else order
        self._change(replace(self._of_vcapp("an order"), order=order), check=True)

    def choose_coupling(self, name: str, coupling: str) -> None:
        """Choose how a variable follows the base."""
        self._recipe(name)
        self._change(self._of_vcapp("couplings").with_variable(name, coupling=coupling), check=True)

    def run_queue(self, queue: Queue) -> None:
        """Run the trace, the model and the independent one through a queue."""
        for source in "trace", "model", "independent":
            self.workbench.queue_figures(self.settings, queue, source)
        self.queue = queue

    def calibrate(self, queue: Queue) -> None:
        """Tune the model to a queue, and run it."""
        settings = replace(self._of_vcapp("a calibration"), calibrate=queue)
        self.run_queue(queue)
        self.workbench.queue_figures(settings, queue, "model")
        self._move(settings)

    def undo(self) -> None:
        """Return to the settings before the last change, if there was one."""
        if self.past:
            self.future.append(self.settings)
            self.settings = self.past.pop()

    def redo(self) -> None:
        """Take back the last ``undo``."""
        if self.future:
            self.past.append(self.settings)
            self.settings = self.future.pop()

    def keep(self, name: str = "") -> str:
        """Set the present fit aside, and return its name."""
        for other, settings in self.kept.items():
            if settings == self.settings:
                raise InputError(f"this fit is kept already, as {other!r}")
        if len(self.kept) >= MOST_KEPT:
            raise InputError(f"{MOST_KEPT} fits can be kept: discard one first")
        if (name := name.strip()) in self.kept:
            raise InputError(f"a kept fit has the name {name!r} already: choose another")
        name = name or next(f"Fit {n}" for n in count(1) if f"Fit {n}" not in self.kept)
        self.workbench.model(self.settings)
        self.kept = self.kept | {name: self.settings}
        return name

    def restore(self, name: str) -> None:
        """Go on from a kept fit."""
        self._move(self.kept[_checks.one_of(name, "a kept fit", list(self.kept))])

    def discard(self, name: str) -> None:
        """Forget a kept fit."""
        self.kept = {other: settings for other, settings in self.kept.items() if other != name}

    def python(self) -> str:
        """A program that builds the same model."""
        now = self.settings
        ruled = now.dropped_rules or now.added_rules or (now.ruled and now.kind == "vcapp")
        fitted = self.workbench.fitted(now).model if ruled else None
        return script(now, self.trace.sizes["event"], self.source, self._reading, fitted)

    def model_file(self) -> bytes:
        """The model as ``save`` writes it."""
        return _written(save, self.model, "model.json")

    def sample_file(self, events: int, seed: int = 0, format: str = "csv") -> bytes:
        """A sample as ``write_trace`` writes it."""
        if _checks.whole_number(events, "the number of events", least=1) > MOST_SAMPLED:
            raise InputError(
                f"a download has at most {MOST_SAMPLED:,} events: for more, download the model "
                "and run `vcapp sample`"
            )
        name = f"sample.{_checks.one_of(format, 'format', SAMPLE_FORMATS)}"
        sample = self.model.sample(events, _checks.whole_number(seed, "the seed"))
        return _written(write_trace, sample, name)

    def report(self) -> str:
        """The HTML page of ``compare``, with the queue that was run last if it still applies."""
        from vcapp.report import compare

        queue = self.applicable_queue(self.settings) or True
        comparison = compare(self.workbench.part(self.settings), self.model, queue=queue)
        return comparison.to_html(title=self.source.name if self.source else "")

    def applicable_queue(self, settings: Settings) -> Queue | None:
        """The queue that was run last, if these settings have the variables that it needs."""
        names = settings.variables
        if self.queue is None or not gap_variable([*names]):
            return None
        service = self.queue.service
        return self.queue if service is None or {"gap", service} <= set(names) else None

    def _recipe(self, name: str) -> Recipe:
        variables = self.settings.variables
        return variables[_checks.one_of(name, "a variable", list(variables))].recipe

    def _of_vcapp(self, what: str) -> Settings:
        if (kind := self.settings.kind) != "vcapp":
            raise InputError(f"only a VCAPP has {what}, but this is {KINDS[kind]}: switch to one")
        return self.settings

    def _cook(self, name: str, recipe: Recipe) -> None:
        self._recipe(name)
        if is_text(self.trace[name]):
            raise InputError(f"{name!r} is text, so each label simply keeps its share")
        self.workbench.marginal(name, self.settings.events, recipe)
        settings = self.settings.with_variable(name, recipe=recipe)
        if settings.kind != "auto" or not recipe.changed:
            self._change(settings)
            return
        self._change(settings := choices.taking_marginals(settings, self.workbench))
        self.side_effect = (
            f"The automatic model chooses its own distributions, so this is now "
            f"{KINDS[settings.kind]} with yours. Undo reverts this."
        )

    def _change(self, settings: Settings, check: bool = False) -> None:
        if settings != self.settings:
            settings = replace(settings, calibrate=None)
            if check:
                self.workbench.model(settings)
            before = self.settings
            self._move(settings)
            lost = ["the calibration"] * bool(before.calibrate)
            if settings.events != before.events and any(c.recipe.edits for c in before.columns):
                lost.append("your clicks on peaks")
            if settings.columns != before.columns and settings.added_rules != before.added_rules:
                lost.append("your rules about the other variables")
            if lost:
                self.side_effect = f"That change dropped {' and '.join(lost)}. Undo reverts this."

    def _move(self, settings: Settings) -> None:
        if settings != self.settings:
            self.past.append(self.settings)
            self.settings, self.future, self.side_effect = settings, [], ""


def _written(write: Any, content: Any, name: str) -> bytes:
    with TemporaryDirectory() as folder:
        write(content, Path(folder, name))
        return Path(folder, name).read_bytes()
