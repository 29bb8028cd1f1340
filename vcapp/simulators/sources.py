"""Models, distributions and traces, each as blocks of events that can be drawn again."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import Any, Self

import numpy as np

from vcapp import _checks
from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._typing import Seed
from vcapp.distributions import Distribution, as_distribution
from vcapp.distributions.base import labelled
from vcapp.errors import InputError
from vcapp.models.sampler import ENDLESS
from vcapp.process.collection import ModelCollection
from vcapp.trace import as_trace, is_text

#: A block's values by name, with ``time`` first if there is a ``gap``.
Columns = dict[str, np.ndarray]


class Source(ABC):
    """It never changes, so copies share it. A position in it is small and can be pickled."""

    name: str
    variables: tuple[str, ...]

    @abstractmethod
    def start(self, rng: Seed) -> Any:
        """The position of the first block of a sample."""

    @abstractmethod
    def block(self, position: Any) -> tuple[Columns, Any]:
        """The events from a position, and the position after them. A trace ends with none."""

    @abstractmethod
    def bounds(self, variable: str) -> tuple[float, float] | None:
        """A variable's lowest and highest value; None for text."""

    def times(self, variable: str | None, option: str = "gap") -> str:
        """The variable that gives lengths of time: the one named, ``gap``, or the only one."""
        if variable is None:
            if "gap" not in self.variables and len(self.variables) > 1:
                raise InputError(
                    f"none of the variables {', '.join(map(repr, self.variables))} is 'gap': "
                    f"say which gives the times, with the option {option}"
                )
            variable = "gap" if "gap" in self.variables else self.variables[0]
        bounds = self.bounds(_checks.one_of(variable, option, self.variables))
        if bounds is None or bounds[0] < 0:
            fault = "is text" if bounds is None else f"goes down to {bounds[0]:g}"
            raise InputError(f"{variable!r} {fault}, so it cannot give times: use another variable")
        return variable

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class _Model(Source):
    def __init__(self, model: Any) -> None:
        self._model, self.name, self.variables = model, model.name, model.variables

    def start(self, rng: Seed) -> Any:
        return self._model._sampler.start(new_key(rng))

    def block(self, position: Any) -> tuple[Columns, Any]:
        values, time, after = self._model._sampler.draw(position, BLOCK)
        columns = {} if time is None else {"time": time}
        for (name, marginal), column in zip(self._model.marginals.items(), values, strict=True):
            columns[name] = labelled(column, marginal.labels)
        return columns, after

    def bounds(self, variable: str) -> tuple[float, float] | None:
        marginal = self._model.marginals[variable]
        return marginal.support() if marginal.labels is None else None


@dataclass
class _Place:
    """A position in a merged sample, which can only be drawn from its start."""

    seed: np.random.Generator
    block: int
    #: The blocks from here on. They go to the first that asks, and others draw their way here.
    ahead: Iterator[Columns] | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Place, (self.seed, self.block, None)


class _Merged(Source):
    def __init__(self, models: ModelCollection) -> None:
        self._models, self.name = models, f"{len(models):,} models by {models.by}"
        self.variables = (*models.variables, models.by)
        self._example = models.sample(1, 0)

    def start(self, rng: Seed) -> _Place:
        generator = _checks.generator(rng)
        return _Place(copy.deepcopy(generator), 0, self._blocks(generator))

    def block(self, position: _Place) -> tuple[Columns, _Place]:
        ahead, position.ahead = position.ahead, None
        ahead = ahead or islice(self._blocks(copy.deepcopy(position.seed)), position.block, None)
        return next(ahead), _Place(position.seed, position.block + 1, ahead)

    def _blocks(self, rng: np.random.Generator) -> Iterator[Columns]:
        for batch in self._models.batches(ENDLESS, rng):
            columns = {name: batch[name].values for name in ("time", *self.variables)}
            for at in range(0, batch.sizes["event"], BLOCK):
                yield {name: values[at : at + BLOCK] for name, values in columns.items()}

    def bounds(self, variable: str) -> tuple[float, float] | None:
        if is_text(self._example[variable]):
            return None
        marginals = [model.marginals.get(variable) for model in self._models.values()]
        return min((each.support()[0] for each in marginals if each), default=0.0), np.inf


class _Renewal(Source):
    variables = ("gap",)

    def __init__(self, gaps: Distribution) -> None:
        if gaps.labels is not None or gaps.support()[0] < 0 or not gaps.support()[1] > 0:
            raise InputError(
                f"a distribution on its own gives the times between events, which {gaps!r} "
                "cannot be: make it a variable of a VCAPP"
            )
        self._gaps, self.name = gaps, repr(gaps)

    def start(self, rng: Seed) -> Any:
        return new_key(rng), 0, 0.0

    def block(self, position: Any) -> tuple[Columns, Any]:
        key, block, clock = position
        gaps = self._gaps.rvs(BLOCK, np.random.default_rng([block, *key.tolist()]))
        time = np.cumsum(np.append(clock, gaps))[1:]
        return {"time": time, "gap": gaps}, (key, block + 1, time[-1])

    def bounds(self, variable: str) -> tuple[float, float]:
        return self._gaps.support()


class _Trace(Source):
    def __init__(self, data: Any) -> None:
        trace = as_trace(data)
        self.name = f"a trace of {trace.sizes['event']:,} events"
        self.variables = tuple(map(str, trace.data_vars))
        self._columns = {name: trace[name].values for name in self.variables}
        if "gap" in self._columns:
            time = np.cumsum(self._columns["gap"], dtype=np.float64)
            self._columns = {"time": time} | self._columns

    def start(self, rng: Seed) -> int:
        return 0

    def block(self, position: int) -> tuple[Columns, int]:
        after = position + BLOCK
        return {name: values[position:after] for name, values in self._columns.items()}, after

    def bounds(self, variable: str) -> tuple[float, float] | None:
        values = self._columns[variable]
        return None if is_text(values) else (values.min(), values.max())


def as_source(given: Any) -> Source:
    """The events of a model, of a distribution of independent gaps, or of a trace."""
    if isinstance(given, Source):
        return given
    if isinstance(given, ModelCollection):
        return _Merged(given)
    if hasattr(type(given), "_sampler") and hasattr(given, "marginals"):
        return _Model(given)
    if hasattr(type(given), "cdf") and not hasattr(given, "shape"):
        return _Renewal(as_distribution(given))
    if type(given).__module__.startswith("vcapp.") or isinstance(given, str | PathLike):
        advice = "read it with vcapp.load" if isinstance(given, str | PathLike) else "use vcapp.fit"
        raise InputError(
            f"events come from a model, a distribution or a trace, not from a "
            f"{type(given).__name__}: {advice}"
        )
    return _Trace(given)
