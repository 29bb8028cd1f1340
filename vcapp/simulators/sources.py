"""Models, distributions and traces, each as blocks of events that can be drawn again."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from vcapp import _checks
from vcapp._random import BLOCK
from vcapp._typing import Words
from vcapp.distributions import Distribution, as_distribution
from vcapp.errors import InputError
from vcapp.trace import as_trace, is_text

#: A block's values by name, with ``time`` first if there is a ``gap``.
Columns = dict[str, np.ndarray]


class Source(ABC):
    """It never changes, so copies share it. A position in it is small and can be pickled."""

    name: str
    variables: tuple[str, ...]

    @abstractmethod
    def start(self, key: Words) -> Any:
        """The position of the first block of the sample ``key``."""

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

    def start(self, key: Words) -> Any:
        return self._model._sampler.start(key)

    def block(self, position: Any) -> tuple[Columns, Any]:
        values, time, after = self._model._sampler.draw(position, BLOCK)
        columns = {} if time is None else {"time": time}
        for (name, marginal), column in zip(self._model.marginals.items(), values, strict=True):
            labels = marginal.labels
            columns[name] = column if labels is None else np.array(labels, dtype=object)[column]
        return columns, after

    def bounds(self, variable: str) -> tuple[float, float] | None:
        marginal = self._model.marginals[variable]
        return marginal.support() if marginal.labels is None else None


class _Renewal(Source):
    variables = ("gap",)

    def __init__(self, gaps: Distribution) -> None:
        if gaps.labels is not None or gaps.support()[0] < 0 or not gaps.support()[1] > 0:
            raise InputError(
                f"a distribution on its own gives the times between events, which {gaps!r} "
                "cannot be: make it a variable of a VCAPP"
            )
        self._gaps, self.name = gaps, repr(gaps)

    def start(self, key: Words) -> Any:
        return key, 0, 0.0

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

    def start(self, key: Words) -> int:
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
    if hasattr(type(given), "_sampler") and hasattr(given, "marginals"):
        return _Model(given)
    if hasattr(type(given), "cdf") and not hasattr(given, "shape"):
        return _Renewal(as_distribution(given))
    if type(given).__module__.startswith("vcapp.") or isinstance(given, str):
        advice = "read it with vcapp.load" if isinstance(given, str) else "use vcapp.fit"
        raise InputError(
            f"events come from a model, a distribution or a trace, not from a "
            f"{type(given).__name__}: {advice}"
        )
    return _Trace(given)
