"""All that a user has chosen, as values that can be compared, kept and returned to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from vcapp.queueing import Queue

#: The kinds of model, with what a sentence calls each.
KINDS = {"auto": "the automatic model", "regimes": "a regime model", "vcapp": "a VCAPP"}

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
    def changed(self) -> bool:
        """Whether the user has chosen anything."""
        return self != Recipe()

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
    #: Whether the column has missing values.
    incomplete: bool = False


@dataclass(frozen=True)
class Settings:
    """With the trace, these decide the model. The defaults are those of ``fit``."""

    columns: tuple[Variable, ...]
    events: range
    lags: int | tuple[int, ...] = 30
    order: tuple[int, int] | Literal["auto"] | None = None
    calibrate: Queue | None = None
    #: A key of `KINDS`. The three fields above, and the couplings, count only for a VCAPP.
    kind: str = "vcapp"
    #: "auto", None, or periods as text.
    cycle: str | None = None
    #: Whether a VCAPP keeps the rules that are found. The other kinds always look for them.
    ruled: bool = False
    #: The found rules that the user has unticked, and the user's own, as text.
    dropped_rules: tuple[str, ...] = ()
    added_rules: tuple[str, ...] = ()
    #: Whether the trace is a regular series, whose cycles are seasons.
    regular: bool = False

    @property
    def variables(self) -> dict[str, Variable]:
        """The columns that are used, by name."""
        return {column.name: column for column in self.columns if column.used}

    @property
    def recipes(self) -> dict[str, Recipe]:
        """The marginals that the user has changed, and that this kind of model takes."""
        changed = {n: v.recipe for n, v in self.variables.items() if v.recipe.changed}
        return {} if self.kind == "auto" else changed

    @property
    def can_cycle(self) -> bool:
        """Whether there is a time over which the model could vary."""
        return "gap" in self.variables or (self.regular and self.kind != "regimes")

    @property
    def cycle_arguments(self) -> dict[str, str | None]:
        """The keyword ``cycle`` of the fit, unless its default will do."""
        usual = "auto" if self.kind == "auto" else None
        return {"cycle": self.cycle} if self.can_cycle and self.cycle != usual else {}

    @property
    def essence(self) -> "Settings":
        """Only what the fit depends on, so that no other change repeats it."""
        if self.kind == "vcapp":
            return replace(self, dropped_rules=(), added_rules=())
        recipes = self.recipes
        columns = tuple(Variable(n, recipe=recipes.get(n, Recipe())) for n in self.variables)
        return Settings(
            columns, self.events, kind=self.kind, cycle=self.cycle, regular=self.regular
        )

    def with_variable(self, name: str, **changes: Any) -> "Settings":
        """The same settings, with fields of one `Variable` changed."""
        columns = (replace(c, **changes) if c.name == name else c for c in self.columns)
        return replace(self, columns=tuple(columns))
