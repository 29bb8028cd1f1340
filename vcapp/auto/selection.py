"""Fit candidates from the simplest on, and choose the simplest whose score is nearly the best."""

from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._progress import progress
from vcapp._scheduling import in_task, run_in_stages, worker_count
from vcapp._warnings import warn
from vcapp.auto.independence import is_dependent
from vcapp.auto.scoring import Errors, Scorer
from vcapp.errors import FitWarning, InputError
from vcapp.models import Model
from vcapp.process.fitting.single import fit_quietly
from vcapp.regimes.fitting.digest import digest
from vcapp.regimes.fitting.single import Size, fit_digest, fit_marginals
from vcapp.regimes.model import without_dependence
from vcapp.rules import Ruled, find_rules
from vcapp.trace import make_trace

#: A simpler kind of model wins unless its score is worse by this much.
_TIE = 0.05
#: A simpler kind also wins if none of its errors is above this share of what is tolerable.
_ADEQUATE = 0.75
#: No further size is tried once a score is this good.
_GOOD = 0.3
#: Regime models are tried until about so many values have been fitted, and at least two. Each
#: variable costs as much as the second number of values besides.
_VALUES, _FIXED_COST = 600_000, 20_000
#: A trace with this many values can spare some events in every fit.
_PLENTY = 100_000
#: The most that a VCAPP is fitted to, which bounds its file.
_CORRELATIONS = 3600
_EASILY_TOLD = 0.7


@dataclass
class _Candidate:
    name: str
    #: Independent draws are 0, a VCAPP 1 and a regime model 2.
    complexity: int
    model: Model | None = None
    errors: Errors | None = None
    size: Size | None = None
    note: str = ""

    @property
    def score(self) -> float:
        return self.errors.score if self.errors else np.inf

    @property
    def rank(self) -> float:
        """The score with a handicap for complexity. The lowest wins."""
        adequate = self.errors and not self.size and np.nanmax(self.errors.shares) <= _ADEQUATE
        return (0 if adequate else self.score) + _TIE * self.complexity


def select(traces: list[xr.Dataset]) -> Model:
    """The best stationary model, with its ``selection``."""
    search = _Search(traces)
    with progress(None, "trying models", "models") as bar:
        search.run(bar.update)
        tried, dependent = search.tried, search.dependent
        chosen = search.best(tried) if dependent else tried[0]
    if not dependent:
        chosen.note = "the trace shows no dependence"
    assert chosen.model is not None and chosen.errors is not None
    if search.scorer.is_clear(chosen.errors, _EASILY_TOLD):
        warn(
            f"Even the best model is easy to tell from the trace: the detection test has an AUC "
            f"of {chosen.errors.detection:.2f}, where 0.5 is guessing. Leave out columns that "
            "count or identify rows, and see vcapp.compare for what differs.",
            FitWarning,
        )
    return chosen.model.with_selection(_table(tried, chosen))


class _Search:
    """What all candidates share."""

    def __init__(self, traces: list[xr.Dataset]) -> None:
        self.data = data = digest(traces)
        self.marginals, self.rules = fit_marginals(data), find_rules(traces)
        self.events = data.decoded()
        self.scorer = Scorer(self.events, data.codes)
        self.missing = {
            name: 1 - bins.count / data.events
            for name, bins in data.bins.items()
            if bins.count < data.events
        }
        self.length = len(next(iter(self.events.values())))
        self.values = self.length * len(self.events)
        self.held_out = np.arange(self.length) // 64 % 8 == 3
        self._fitted, self._scored = cache(self._fit), cache(self.regimes)
        self.tried: list[_Candidate] = []
        self.dependent = True

    def run(self, count: Callable[[int], object]) -> None:
        """Try the candidates in order, and ``count`` them.

        Spare threads fit the sizes that are likely to come next. A size counts only once it does
        come next, so the result is the same for any number of threads.
        """

        def fit_simple() -> None:
            simple.extend([self.independent(), self.vcapp()])
            self.dependent = self.is_dependent(simple[0])

        def take_simple() -> None:
            self.tried += simple
            count(len(simple))

        def fit(size: Size) -> None:
            if size in self._next_sizes():
                self._scored(size)

        def take(size: Size) -> None:
            if self._next_sizes()[:1] == [size]:
                self.tried.append(self._scored(size))
                count(1)

        simple: list[_Candidate] = []
        while sizes := self._next_sizes()[: worker_count()]:
            stages = [] if self.tried else [(fit_simple, take_simple)]
            stages += [(partial(fit, size), partial(take, size)) for size in sizes]
            calls = [partial(copy_context().run, in_task, call) for call, _ in stages]
            run_in_stages(calls, [sequel for _, sequel in stages], on_threads=True)

    def independent(self) -> _Candidate:
        model = without_dependence(self.marginals, self.missing, self.rules)
        return _Candidate("independent", 0, model, self.scorer.errors(model))

    def vcapp(self) -> _Candidate:
        if self.missing:
            return _Candidate("VCAPP", 1, note="it cannot keep missing values")
        trace = make_trace(self.events).assign_attrs(time_column="")
        numbers = {name: m for name, m in self.marginals.items() if not m.labels}
        lags = max(min(30, self.length // 16, _CORRELATIONS // len(self.events) ** 2 - 1), 1)
        try:
            model = self._ruled(fit_quietly(trace, lags, numbers)[0])
        except InputError as error:
            return _Candidate("VCAPP", 1, note=str(error))
        return _Candidate("VCAPP", 1, model, self.scorer.errors(model))

    def regimes(self, size: Size) -> _Candidate:
        model = self._fitted(size, self.values >= _PLENTY)
        name = f"regimes: {size.cells} cells, runs of {size.run_length}"
        return _Candidate(name, 2, model, self.scorer.errors(model), size)

    def is_dependent(self, independent: _Candidate) -> bool:
        assert independent.errors is not None
        labelled = [name in self.data.labels for name in self.events]
        found = is_dependent([*self.data.excerpt.values()], labelled)
        return found or self.scorer.is_clear(independent.errors, 0.55)

    def _next_sizes(self) -> list[Size]:
        """The sizes that are left, if none of them proves better than the best so far.

        The usual size comes first. Each further one makes one change to the best before it.
        """
        usual, fitted = Size.usual(self.data), [c for c in self.tried if c.size]
        if fitted and (
            not self.dependent or min(c.rank - _TIE * c.complexity for c in self.tried) <= _GOOD
        ):
            return []
        changes = [
            {},
            {"cells": max(usual.cells * 7 // 10, 3)},
            {"run_length": usual.run_length // 2},
            {"run_length": usual.run_length * 2},
            {"cells": usual.cells * 5 // 4},
        ]
        affordable = _VALUES // (self.values + _FIXED_COST * len(self.events))
        best = min(fitted, key=lambda candidate: candidate.score).size if fitted else usual
        assert best is not None
        return [best._replace(**change) for change in changes[len(fitted) : max(affordable, 2)]]

    def best(self, tried: list[_Candidate]) -> _Candidate:
        """The first in rank that memorises nothing."""
        ranked = sorted(tried, key=lambda candidate: candidate.rank)
        for candidate in ranked:
            size = candidate.size
            if not size or not self.scorer.memorises(self._fitted(size, True), self.held_out):
                return candidate
            candidate.note = "it memorises the events that it was fitted to"
        return tried[0]

    def _fit(self, size: Size, holding_out: bool) -> Model:
        held_out = self.held_out if holding_out else None
        return fit_digest(self.data, size, self.marginals, held_out).with_rules(*self.rules)

    def _ruled(self, model: Model) -> Model:
        return Ruled(model, self.rules) if self.rules else model


def _table(tried: list[_Candidate], chosen: _Candidate) -> pd.DataFrame:
    unknown = Errors(*[np.nan] * len(Errors._fields))
    rows = [
        {
            **(candidate.errors or unknown)._asdict(),
            "score": candidate.score if candidate.errors else np.nan,
            "chosen": candidate is chosen,
            "note": candidate.note,
        }
        for candidate in tried
    ]
    table = pd.DataFrame(rows, pd.Index([candidate.name for candidate in tried], name="model"))
    return table.dropna(axis=1, how="all").round(3)
