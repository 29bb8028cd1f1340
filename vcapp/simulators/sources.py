"""Models, distributions and traces, each as blocks of events that can be drawn again."""

from abc import ABC, abstractmethod
from os import PathLike
from typing import Any, Self

import numpy as np

from vcapp import _checks
from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.models import Model, as_model
from vcapp.models.sampler import Position, sliced
from vcapp.trace import as_trace, is_text
from vcapp.trace.dataset import gap_variable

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
        if (variable := variable or gap_variable(self.variables)) is None:
            raise InputError(
                f"none of the variables {', '.join(map(repr, self.variables))} is 'gap': "
                f"say which gives the times, with the option {option}"
            )
        if _checks.one_of(variable, option, self.variables) == "gap":
            return variable
        bounds = self.bounds(variable)
        if bounds is None or bounds[0] < 0:
            fault = "is text" if bounds is None else f"goes down to {bounds[0]:g}"
            raise InputError(f"{variable!r} {fault}, so it cannot give times: use another variable")
        return variable

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class _Model(Source):
    def __init__(self, model: Model) -> None:
        self._model, self.name, self.variables = model, model.name, tuple(model._sampler.dtypes)

    def start(self, rng: Seed) -> Position:
        return self._model._sampler.start(new_key(rng))

    def block(self, position: Position) -> tuple[Columns, Any]:
        drawn = self._model._sampler.draw(position, BLOCK * (position.clock < np.inf))
        if drawn.time is not None:  # a schedule may end
            drawn = sliced(drawn, 0, int(drawn.time.searchsorted(np.inf)))
        columns, time, after = drawn
        return columns if time is None else {"time": time} | columns, after

    def bounds(self, variable: str) -> tuple[float, float] | None:
        marginal = self._model.marginals[variable]
        return marginal.support() if marginal.labels is None else None


class _Merged(_Model):
    """With `_Place` and `_Renewal`, it loads the pickled streams of version 0.1.0."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(as_source(state.get("_models", state.get("_gaps")))))
        self.__class__ = _Model  # type: ignore[assignment]


_Renewal = _Merged


def _Place(seed: np.random.Generator, *_: Any) -> Any:
    return seed


class _Trace(Source):
    def __init__(self, data: Any) -> None:
        trace = as_trace(data, missing="drop")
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
    if (model := as_model(given)) is not None:
        return _Model(model)
    if type(given).__module__.startswith("vcapp.") or isinstance(given, str | PathLike):
        advice = "read it with vcapp.load" if isinstance(given, str | PathLike) else "use vcapp.fit"
        raise InputError(
            f"events come from a model, a distribution or a trace, not from a "
            f"{type(given).__name__}: {advice}"
        )
    return _Trace(given)
