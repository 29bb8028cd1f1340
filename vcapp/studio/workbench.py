"""From settings to marginals, models and queues. Recent results are remembered."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vcapp._warnings import collected
from vcapp.auto import fit_auto
from vcapp.cycles import Period, Profiled, find_cycle
from vcapp.distributions import Bins, Distribution, fit_distribution, summarise
from vcapp.distributions.fitters.mixtures.peaks import add_peak, remove_peak
from vcapp.errors import InputError
from vcapp.models import Model
from vcapp.process import VCAPP
from vcapp.process.fitting.single import fit
from vcapp.queueing import Queue
from vcapp.regimes import fit_regimes
from vcapp.rules import Ruled, find_rules
from vcapp.studio.background import SharedFits
from vcapp.studio.settings import Recipe, Settings
from vcapp.trace import is_text
from vcapp.trace.dataset import keeps_missing, present

_QUEUE_EVENTS = 2_000_000


class WholeModel(NamedTuple):
    """A model with all the rules that were found, and what its fit warned of."""

    model: Any
    warnings: tuple[str, ...]

    @property
    def rules(self) -> list[str]:
        """The rules that were found, as text."""
        return list(dict.fromkeys(map(str, getattr(self.model, "rules", ()))))


def innermost(model: Model) -> Model:
    """The model inside any rate profile and rules."""
    while isinstance(inner := getattr(model, "model", None), Model):
        model = inner
    return model


class Workbench:
    """Pure functions of one trace, so any thread may call them."""

    def __init__(self, trace: xr.Dataset) -> None:
        self.trace = trace
        #: These take long, and are never forgotten.
        self._calibrated: dict[Settings, WholeModel] = {}
        self._shared: dict[str, SharedFits[WholeModel]] = {
            "auto": SharedFits("trying independent draws, a VCAPP and regime models"),
            "regimes": SharedFits("finding the regimes"),
        }
        # Each workbench has caches of its own, which go when it goes.
        sizes = {"ordered": 2, "bins": 64, "marginal": 256, "model": 32, "queue_figures": 64}
        sizes |= {"_vcapp": 32, "period": 32}
        for name, size in sizes.items():
            method: Callable[..., Any] = getattr(self, name)
            setattr(self, name, lru_cache(size)(method))

    def part(self, settings: Settings) -> xr.Dataset:
        """The chosen variables and events."""
        events = slice(settings.events.start, settings.events.stop)
        return self.trace[list(settings.variables)].isel(event=events)

    def values(self, name: str, events: range) -> np.ndarray:
        """One variable's values, less those that are missing."""
        values = self.trace[name].values[events.start : events.stop]
        if keeps_missing(self.trace) and not len(values := present(values)):
            raise InputError(
                f"{name!r} is missing in all these events: untick it, or choose others"
            )
        return values

    def ordered(self, name: str, events: range) -> np.ndarray:
        """A numeric variable's values, from the lowest."""
        return np.sort(self.values(name, events).astype(float))

    def bins(self, name: str, events: range) -> Bins:
        """The summary from which a numeric variable is fitted."""
        return summarise(self.values(name, events))

    def marginal(self, name: str, events: range, recipe: Recipe) -> Distribution:
        """A variable's distribution. A further click costs one edit, and reads no event."""
        if is_text(self.trace[name]):
            return fit_distribution(self.values(name, events), recipe.method)
        bins = self.bins(name, events)
        if not recipe.edits:
            return fit_distribution(bins, recipe.method, **recipe.options)
        before = self.marginal(name, events, replace(recipe, edits=recipe.edits[:-1]))
        at, within = recipe.edits[-1]
        if within is None:
            return remove_peak(before, bins, at)
        return add_peak(before, bins, at, within)

    def period(self, events: range) -> Period | None:
        """The period with which the rate of these events varies, if it does."""
        part = self.trace.isel(event=slice(events.start, events.stop))
        return find_cycle(part).period if "gap" in part else None

    def may_vary(self, settings: Settings) -> bool:
        """Whether the settings ask for a rate profile. The fit may still do without one."""
        asked = settings.cycle is not None and "gap" in settings.variables
        return asked and (settings.cycle != "auto" or self.period(settings.events) is not None)

    def model(self, settings: Settings) -> Model:
        """The whole model. What it misses is in `fitted`, and raises no warning."""
        fitted = self.fitted(settings)
        model, added = fitted.model, settings.added_rules
        if dropped := [rule for rule in fitted.rules if rule in settings.dropped_rules]:
            model = model.without_rules(*dropped)
        if added:
            model = (
                model.with_rules(*added) if hasattr(model, "with_rules") else Ruled(model, added)
            )
        return model

    def fitted(self, settings: Settings) -> WholeModel:
        """The model before the user's changes to its rules."""
        settings = settings.essence
        if settings.kind in self._shared:
            return self._shared[settings.kind].result(settings, partial(self._fit, settings))
        if settings.calibrate and settings not in self._calibrated:
            self._calibrated[settings] = self._fit(settings)
        return self._calibrated.get(settings) or self._vcapp(settings)

    def found(self, settings: Settings) -> WholeModel | None:
        """What ``fit_auto`` made of these variables, events and cycle, if it has ended."""
        return self._shared["auto"].known(replace(settings, kind="auto").essence)

    def queue_figures(self, settings: Settings, queue: Queue, source: str) -> xr.Dataset:
        """The queue of the "trace", the "model" or the "independent" one, on the trace's server."""
        driver: Any = (part := self.part(settings))
        if source != "trace":
            driver = self.model(settings)
            driver = driver.independent() if source == "independent" else driver
        return queue.run(driver, 0, events=_QUEUE_EVENTS, reference=part)

    def _vcapp(self, settings: Settings) -> WholeModel:
        return self._fit(settings)

    def _fit(self, settings: Settings) -> WholeModel:
        part, events, cycle = self.part(settings), settings.events, settings.cycle_arguments
        marginals = {n: self.marginal(n, events, recipe) for n, recipe in settings.recipes.items()}
        with collected() as warnings:
            if settings.kind == "auto":
                model = fit_auto(part, **cycle)  # type: ignore[arg-type]
            elif settings.kind == "regimes":
                model = fit_regimes(part, marginals or None, **cycle)  # type: ignore[arg-type]
            else:
                model = self._fit_vcapp(settings, self._usual_marginals(settings) | marginals)
        return WholeModel(model, tuple(dict.fromkeys(warnings)))

    def _usual_marginals(self, settings: Settings) -> dict[str, Distribution]:
        """What ``fit`` would find itself, as long as it sees the values as they are."""
        variables = settings.variables
        if (settings.regular and settings.cycle) or self.may_vary(settings):
            return {}
        if any(variable.incomplete for variable in variables.values()):
            return {}
        return {
            name: self.marginal(name, settings.events, variable.recipe)
            for name, variable in variables.items()
            if not is_text(self.trace[name])  # fit itself puts labels in order
        }

    def _fit_vcapp(self, settings: Settings, marginals: dict[str, Distribution]) -> Model:
        model: VCAPP | Profiled = fit(
            part := self.part(settings),
            lags=settings.lags,
            marginals=marginals,
            order=settings.order,
            coupling={name: variable.coupling for name, variable in settings.variables.items()},
            calibrate=settings.calibrate,
            cycle=settings.cycle_arguments.get("cycle"),
        )
        rules = find_rules(part) if settings.ruled else ()
        if not isinstance(model, Profiled):
            return Ruled(model, rules) if rules else model
        rules = tuple(rule for rule in rules if "gap" not in rule.variables)
        return model.with_rules(*rules) if rules else model
