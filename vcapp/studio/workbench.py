"""From settings to marginals, models and queues. Recent results are remembered."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from vcapp.distributions import Bins, Distribution, fit_distribution, summarise
from vcapp.distributions.fitters.mixtures.peaks import add_peak, remove_peak
from vcapp.process import VCAPP
from vcapp.process.fitting.single import fit_quietly
from vcapp.queueing import Queue
from vcapp.studio.settings import Recipe, Settings
from vcapp.trace import is_text

_QUEUE_EVENTS = 2_000_000


class Workbench:
    """Pure functions of one trace, so any thread may call them."""

    def __init__(self, trace: xr.Dataset) -> None:
        self.trace = trace
        #: These take long, and are never forgotten.
        self._calibrated: dict[Settings, VCAPP] = {}
        # Each workbench has caches of its own, which go when it goes.
        sizes = {"ordered": 2, "bins": 64, "marginal": 256, "model": 32, "queue_figures": 64}
        for name, size in sizes.items():
            method: Callable[..., Any] = getattr(self, name)
            setattr(self, name, lru_cache(size)(method))

    def part(self, settings: Settings) -> xr.Dataset:
        """The chosen variables and events."""
        events = slice(settings.events.start, settings.events.stop)
        return self.trace[list(settings.variables)].isel(event=events)

    def values(self, name: str, events: range) -> np.ndarray:
        """One variable's values."""
        return self.trace[name].values[events.start : events.stop]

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

    def model(self, settings: Settings) -> VCAPP:
        """The whole model. What it misses is in its diagnostics, and raises no warning."""
        if settings in self._calibrated:
            return self._calibrated[settings]
        variables = settings.variables
        marginals = {
            name: self.marginal(name, settings.events, variable.recipe)
            for name, variable in variables.items()
            if not is_text(self.trace[name])  # fit itself puts labels in order
        }
        model, _ = fit_quietly(
            self.part(settings),
            lags=settings.lags,
            marginals=marginals,
            order=settings.order,
            coupling={name: variable.coupling for name, variable in variables.items()},
            calibrate=settings.calibrate,
        )
        return self._calibrated.setdefault(settings, model) if settings.calibrate else model

    def queue_figures(self, settings: Settings, queue: Queue, source: str) -> xr.Dataset:
        """The queue of the "trace", the "model" or the "independent" one, on the trace's server."""
        driver: Any = (part := self.part(settings))
        if source != "trace":
            driver = self.model(settings)
            driver = driver.independent() if source == "independent" else driver
        return queue.run(driver, 0, events=_QUEUE_EVENTS, reference=part)
