"""All that a user has chosen, as values that can be compared, kept and returned to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from vcapp.queueing import Queue

#: For each method that has a size, the argument of ``fit_distribution`` that takes it.
SIZE_ARGUMENT = {
    "hyper_erlang": "states",
    "cluster": "centres",
    "acyclic": "states",
    "monocyclic": "states",
    "moments": "states",
}


@dataclass(frozen=True)
class Origin:
    """The file that a trace came from, and the arguments with which ``read_trace`` read it."""

    path: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The file's name without its folder."""
        return "standard input" if self.path == "-" else Path(self.path).name


class Edit(NamedTuple):
    """A click: a peak added within ``within`` of ``at`` or, with no ``within``, removed there."""

    at: float
    within: float | None = None


@dataclass(frozen=True)
class Recipe:
    """How one variable's marginal is made: a method of ``fit_distribution``, and then clicks."""

    method: str = "auto"
    size: int | None = None
    edits: tuple[Edit, ...] = ()

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for ``fit_distribution``."""
        return {} if self.size is None else {SIZE_ARGUMENT[self.method]: self.size}


@dataclass(frozen=True)
class Variable:
    """A column's part in the model. One that is not ``used`` keeps its choices for later."""

    name: str
    used: bool = True
    recipe: Recipe = Recipe()
    coupling: str = "auto"


@dataclass(frozen=True)
class Settings:
    """With the trace, these decide the model. The last three are arguments of ``fit``."""

    columns: tuple[Variable, ...]
    events: range
    lags: int | tuple[int, ...] = 30
    order: tuple[int, int] | Literal["auto"] | None = None
    calibrate: Queue | None = None

    @property
    def variables(self) -> dict[str, Variable]:
        """The columns that are used, by name."""
        return {column.name: column for column in self.columns if column.used}

    def with_variable(self, name: str, **changes: Any) -> "Settings":
        """The same settings, with fields of one `Variable` changed."""
        columns = (replace(c, **changes) if c.name == name else c for c in self.columns)
        return replace(self, columns=tuple(columns))
