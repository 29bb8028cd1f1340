"""How far a short sample of a model is from the trace, in a few errors and one score."""

from typing import NamedTuple

import numpy as np

from vcapp._compiled.random_streams import new_key
from vcapp._typing import Floats
from vcapp.measures import Detector, Runs, rank_correlations
from vcapp.models import Model
from vcapp.queueing.simulation import Sweep
from vcapp.trace import is_text
from vcapp.trace.dataset import Columns

_LOADS, _ROOMS = np.array([0.3, 0.5, 0.7, 0.9]), (10, 50, 500)
_VALUES, _LAPS = 400_000, 100
_MOST_SERVICES = 4
#: The detection test is repeated until it has seen about so many events.
_DETECTED, _REPEATS = 20_000, 4


class Errors(NamedTuple):
    """What `fit_auto` measures of each candidate. Without a ``gap``, the queues' errors are NaN."""

    #: The AUC of a classifier that tells the sample from the trace.
    detection: float
    #: The error of the mean number in system for each waiting room, over loads and services.
    queue_10: float
    queue_50: float
    queue_500: float
    rank_error: float
    #: The share of the sample's runs of 8 events that stand in the trace, beyond chance.
    copied: float

    @property
    def shares(self) -> Floats:
        """Each error as a share of what is tolerable."""
        return np.maximum(np.array(self) - _PERFECT, 0) / _TOLERABLE

    @property
    def score(self) -> float:
        """The root mean square of the shares, in which detection counts as much as all queues."""
        known = ~np.isnan(self.shares)
        return float(np.sqrt(np.average(self.shares[known] ** 2, weights=_WEIGHTS[known])))


_PERFECT = np.array([0.5, 0, 0, 0, 0, 0])
_TOLERABLE = np.array([0.08, 0.04, 0.08, 0.15, 0.03, 0.05])
_WEIGHTS = np.array([3, 1, 1, 1, 1, 0.1])


class Scorer:
    """Holds samples against the events of one trace."""

    def __init__(self, events: Columns, codes: frozenset[str]) -> None:
        self._events, columns = events, [*events.values()]
        n = len(columns[0])
        self._length = min(-(-_VALUES // (len(columns) * n)), _LAPS) * n
        self._numbers = [name for name in events if not is_text(events[name]) and name not in codes]
        self._lags = min(30, n // 16)
        self._detector = Detector(columns, [name in codes for name in events])
        self._runs = Runs(columns)
        self._ranks = self._correlations(events)
        self._means = {name: np.nanmean(events[name]) for name in self._numbers}
        amounts = [n for n in self._numbers if np.nanmin(events[n]) >= 0 and self._means[n] > 0]
        self._services: list[str | None] = []
        if "gap" in amounts:
            self._services = [*(name for name in amounts if name != "gap"), None][:_MOST_SERVICES]
        self._queues = self._in_system(events)

    def errors(self, model: Model) -> Errors:
        """The errors of one sample with a fixed seed."""
        sample = self._sample(model)
        columns, n = [*sample.values()], len(self._detector.trace[0])
        seeds = range(min(-(-_DETECTED // n), _REPEATS))
        detection = np.mean([self._detector.auc(columns, seed) for seed in seeds])
        queues = np.full(len(_ROOMS), np.nan)
        if self._services:
            misses = np.abs(np.log(self._in_system(sample) / self._queues)).mean(axis=2)
            queues = np.expm1(np.sqrt(np.mean(misses**2, axis=0)))
        ranks = np.abs(self._correlations(sample) - self._ranks).max(initial=0)
        copied = max(self._runs.copied(columns) - self._runs.repeated, 0)
        return Errors(*map(float, (detection, *queues, ranks, copied)))

    def memorises(self, model: Model, held_out: np.ndarray) -> bool:
        """Whether samples are more like the events that the model saw than like the others."""
        columns = [*self._sample(model).values()]
        unseen, seen = (
            self._detector.auc(columns, real=[values[chosen] for values in self._events.values()])
            for chosen in (held_out, np.roll(held_out, len(held_out) // 2 // 128 * 128 + 64))
        )
        return unseen - max(seen, 0.5) > 3 * np.sqrt(2) * self._detector.error(held_out.sum())

    def is_clear(self, errors: Errors, least: float) -> bool:
        """Whether the detection is at least so high, even allowing for chance."""
        return errors.detection - 2 * self._detector.error(len(self._detector.trace[0])) >= least

    def _sample(self, model: Model) -> Columns:
        drawn = model._sampler.draw(model._sampler.start(new_key(1)), self._length).columns
        return {name: v if is_text(v) else v.astype(np.float64) for name, v in drawn.items()}

    def _correlations(self, events: Columns) -> Floats:
        numbers = [events[name] for name in self._numbers]
        return rank_correlations(numbers, self._lags) if numbers else np.zeros(0)

    def _in_system(self, events: Columns) -> Floats:
        """The mean number in system, over (service, room, load)."""
        found = []
        for name in self._services:
            gaps = events["gap"] / self._means["gap"]
            if name is None:
                work = np.random.default_rng(1).standard_exponential(len(gaps))
            else:
                work = np.nan_to_num(events[name] / self._means[name], nan=1.0)
            sweeps = (Sweep(_LOADS, 1, room).serve(gaps, work)[0] for room in _ROOMS)
            found.append([np.maximum(each / gaps.mean(), 1e-9) for each in sweeps])
        return np.array(found)
