"""The vector correlated acyclic phase-type process (Kriege and Buchholz 2016, section 3)."""

import html
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks, _random
from vcapp._immutable import Immutable
from vcapp._random import BLOCK
from vcapp._typing import Floats, Seed
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.process.coupling import Coupling, couple
from vcapp.process.diagnostics import Diagnostics
from vcapp.process.omega import Omega
from vcapp.trace import correlation_array, lag_list, make_trace
from vcapp.varma import VARMA

if TYPE_CHECKING:
    from vcapp.process.sampler import Sampler

Choice = TypeVar("Choice")


class VCAPP(Immutable):
    """A stationary stream of events with k values each: marginals coupled by a Gaussian base.

    Parameters
    ----------
    marginals : {name: distribution}
        Each variable's distribution, in the base's order. ``gap`` is the time since the previous
        event.
    base : VARMA
        The Gaussian process. Only its correlations matter: its variances need not be 1.
    coupling : str or {name: str}
        ``"series"``, ``"quantile"``, or ``"auto"`` for ``"series"`` wherever the marginal has
        elementary series with different means.
    diagnostics : Diagnostics, optional
        The record of the fit that made the model.
    """

    base: VARMA
    diagnostics: Diagnostics | None
    _couplings: dict[str, Coupling]

    def __init__(
        self,
        marginals: Mapping[str, Distribution],
        base: VARMA,
        coupling: str | Mapping[str, str] = "auto",
        *,
        diagnostics: Diagnostics | None = None,
    ) -> None:
        couplings = couple_all(marginals, coupling)
        if not isinstance(base, VARMA):
            raise InputError(f"base must be a VARMA, not {base!r}")
        if base.dimension != len(couplings):
            raise InputError(
                f"the base has {base.dimension} variable(s), but there are {len(couplings)} "
                f"marginal(s): {', '.join(couplings)}"
            )
        self._set(_couplings=couplings, base=base, diagnostics=diagnostics)

    @classmethod
    def _assemble(
        cls, couplings: dict[str, Coupling], base: VARMA, diagnostics: Diagnostics | None = None
    ) -> "VCAPP":
        """A model from checked parts, whose tables are then not computed again."""
        model = cls.__new__(cls)
        model._set(_couplings=couplings, base=base, diagnostics=diagnostics)
        return model

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names, in the base's order."""
        return tuple(self._couplings)

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        """Each variable's distribution."""
        return MappingProxyType({name: c.marginal for name, c in self._couplings.items()})

    @property
    def coupling(self) -> Mapping[str, str]:
        """Each variable's coupling."""
        return MappingProxyType({name: c.kind for name, c in self._couplings.items()})

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """The exact Corr(source at t, target at t + lag), over (lag, source, target)."""
        chosen = lag_list(lags)
        values = process_correlation(self._omega, self.base.state_space.correlation(chosen))
        return correlation_array(values, chosen, self.variables)

    def sample(self, n: int, rng: Seed = None) -> xr.Dataset:
        """n events, stationary from the first. A longer sample with that seed begins alike."""
        n = _checks.whole_number(n, "n")
        columns, time, _ = self._sampler.draw(self._sampler.start(_random.new_key(rng)), n)
        return self._labelled(columns, time)

    def batches(self, n: int, rng: Seed = None, size: int = 262_144) -> Iterator[xr.Dataset]:
        """``sample(n, rng)`` in parts of ``size`` events, rounded up to a multiple of 4,096."""
        n = _checks.whole_number(n, "n")
        size = -(-_checks.whole_number(size, "size", least=1) // BLOCK) * BLOCK
        first = self._sampler.start(_random.new_key(rng))

        def parts() -> Iterator[xr.Dataset]:
            position = first
            for start in range(0, max(n, 1), size):
                columns, time, after = self._sampler.draw(position, min(size, n - start))
                yield self._labelled(columns, time)
                position = after or position

        return parts()

    def independent(self) -> "VCAPP":
        """The same marginals with no correlation at all, neither within an event nor between."""
        return self._assemble(self._couplings, VARMA(None, None, np.eye(len(self._couplings))))

    @cached_property
    def _omega(self) -> Omega:
        return Omega(list(self._couplings.values()))

    @cached_property
    def _sampler(self) -> "Sampler":
        from vcapp.process.sampler import Sampler

        gap = self.variables.index("gap") if "gap" in self._couplings else None
        return Sampler(list(self._couplings.values()), self.base, gap)

    def _labelled(self, columns: list[np.ndarray], time: Floats | None) -> xr.Dataset:
        named = {}
        for (name, marginal), values in zip(self.marginals.items(), columns, strict=True):
            labels = marginal.labels
            named[name] = values if labels is None else np.array(labels, dtype=object)[values]
        return make_trace(named, time)

    def _table(self) -> pd.DataFrame:
        rows = {
            name: (type(m).__name__, m.states, m.mean(), m.std(), self.coupling[name])
            for name, m in self.marginals.items()
        }
        columns = ["marginal", "states", "mean", "std", "coupling"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _title(self) -> str:
        sizes = [marginal.states for marginal in self.marginals.values()]
        return f"VCAPP_{len(sizes)}({', '.join(map(str, [*sizes, *self.base.order]))})"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._table().to_string(float_format='{:.6g}'.format)}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(float_format="{:.6g}".format)
        return f"<p><b>{html.escape(self._title())}</b></p>{table}"


def process_correlation(omega: Omega, base_correlation: Floats) -> Floats:
    """The process's correlations from the base's, both from lag 0."""
    values = omega(base_correlation)
    np.fill_diagonal(values[0], 1)  # a value shares its draw, not only its base value, with itself
    return values


def couple_all(
    marginals: Mapping[str, Any], coupling: str | Mapping[str, str]
) -> dict[str, Coupling]:
    """Check the marginals and the choice of coupling, and join them."""
    if not isinstance(marginals, Mapping) or not marginals:
        raise InputError(f"marginals must map each name to a distribution, not be {marginals!r}")
    for name in marginals:
        if not isinstance(name, str):
            raise InputError(f"a variable's name must be text, not {name!r}")
        if name == "event" or (name == "time" and "gap" in marginals):
            raise InputError(f"{name!r} names a coordinate of a sample: rename that variable")
    kinds = by_variable(coupling, list(marginals), "coupling", "auto")
    return {name: couple(name, marginal, kinds[name]) for name, marginal in marginals.items()}


def by_variable(
    choice: Choice | Mapping[str, Choice] | None, names: Sequence[str], what: str, default: Choice
) -> dict[str, Choice]:
    """Spell out an argument that is one choice for all variables, or choices for some."""
    if not isinstance(choice, Mapping):
        return dict.fromkeys(names, default if choice is None else choice)
    for name in choice:
        if name not in names:
            raise InputError(f"{what} names {name!r}, but the variables are {', '.join(names)}")
    return {name: choice.get(name, default) for name in names}
