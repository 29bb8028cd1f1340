"""The vector correlated acyclic phase-type process (Kriege and Buchholz 2016, section 3)."""

import copy
import html
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.models import Model, Summary
from vcapp.models.sampler import BlockSampler, SeekingSampler
from vcapp.models.summary import table_as_text
from vcapp.process import notation
from vcapp.process.couplings.kinds import Coupling, couple, couple_all
from vcapp.process.couplings.moments import joint_moments
from vcapp.process.couplings.omega import Omega, process_correlation
from vcapp.process.diagnostics import Diagnostics
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.inference import Inference
from vcapp.process.regular.keeping import KeepingSampler
from vcapp.process.regular.seasons import Seasons
from vcapp.process.solving.base_order import Order
from vcapp.process.solving.specification import checked_correlation, specify, telling_lags
from vcapp.rules import Rule
from vcapp.trace import correlation_array, lag_list
from vcapp.varma import VARMA


class VCAPP(Model):
    """A stationary stream of events with k values each: marginals coupled by a Gaussian base.

    Parameters
    ----------
    marginals : dict
        Each variable's distribution, ours or a frozen one of ``scipy.stats``, in the base's order.
        ``gap`` is the time since the previous event.
    base : VARMA
        The Gaussian process. Only its correlations matter: its variances need not be 1.
    coupling : str or {name: str}
        ``"series"``, ``"quantile"``, ``"branch_quantile"``, or ``"auto"`` for ``"series"``
        wherever the marginal has elementary series with different means, and else ``"quantile"``.
    diagnostics : Diagnostics, optional
        The record of the fit that made the model.
    step : float, str or Timedelta, optional
        The time between the rows of a regular series, which has no ``gap``.
    """

    base: VARMA
    diagnostics: Diagnostics | None
    _couplings: dict[str, Coupling]
    _grid: TimeGrid = TimeGrid()
    _seasons: Seasons | None = None
    _rules: tuple[Rule, ...] = ()

    def __init__(
        self,
        marginals: Mapping[str, Any],
        base: VARMA,
        coupling: str | Mapping[str, str] = "auto",
        *,
        diagnostics: Diagnostics | None = None,
        step: Any = None,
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
        if step is not None:
            self._set(_grid=TimeGrid.every(step).checked(self.variables))

    @classmethod
    def from_correlation(
        cls,
        marginals: Mapping[str, Any],
        correlation: Any,
        coupling: str | Mapping[str, str] = "auto",
        order: Order = None,
        *,
        nearest: bool = False,
    ) -> "VCAPP":
        """The model whose own Pearson correlations, not only its base's, are the given ones.

        Parameters
        ----------
        marginals : dict
        correlation : DataArray or (H + 1, k, k) array
            Over (lag, source, target), from lag 0. A DataArray may have any lags. A (k, k) matrix
            is lag 0 alone; for one variable, a list from lag 0 will do.
        coupling, order
            As for ``fit``. The marginals keep their series, unless ``"series"`` is asked for and
            cannot reach the correlation: then they take a wider form of the same distribution.
        nearest : bool
            For correlations that no model has: warn and give the nearest model, in place of
            raising an ``InputError`` that names the nearest possible value.
        """
        couplings = couple_all(marginals, coupling)
        kinds = _checks.by_variable(coupling, list(couplings), "coupling", "auto")
        free = [name for name, kind in kinds.items() if kind == "auto"]
        lags, target = checked_correlation(correlation, list(couplings))
        return cls._assemble(*specify(couplings, lags, target, order, free, nearest, widen=True))

    @classmethod
    def _assemble(
        cls, couplings: dict[str, Coupling], base: VARMA, diagnostics: Diagnostics | None = None
    ) -> "VCAPP":
        """A model from checked parts, whose tables are then not computed again."""
        model = cls.__new__(cls)
        model._set(_couplings=couplings, base=base, diagnostics=diagnostics)
        return model

    def _with(self, **fields: Any) -> Self:
        """A copy with other values of these fields."""
        model = copy.copy(self)  # without what is cached
        model._set(**fields)
        return model

    def _rebuilt(
        self, couplings: dict[str, Coupling], base: VARMA, diagnostics: Diagnostics | None = None
    ) -> Self:
        """A model of other parts, with the same step and seasons, and the rules that still fit."""
        same = {
            name for name, c in self._couplings.items() if couplings[name].marginal is c.marginal
        }
        rules = tuple(rule for rule in self._rules if same.issuperset(rule.variables))
        return self._with(_couplings=couplings, base=base, diagnostics=diagnostics, _rules=rules)

    @property
    def step(self) -> float | None:
        """The seconds between the rows of a regular series, and None for other models."""
        return self._grid.step

    @property
    def name(self) -> str:
        """The model in the papers' notation, such as ``CHEP(3, 5, 3)``: states, then p and q."""
        return notation.model_name(self._couplings, self.base.order)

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

    def correlation_range(self) -> xr.DataArray:
        """What any base could give each pair with these couplings, over (bound, source, target)."""
        bounds = np.array([self._omega.lowest, self._omega.highest])
        labelled = correlation_array(bounds, np.arange(2), self.variables).rename(lag="bound")
        return labelled.assign_coords(bound=["lowest", "highest"])

    def joint_moment(
        self, first: int = 1, second: int = 1, lags: int | Sequence[int] = 1
    ) -> xr.DataArray:
        """The exact E[(source at t)^first (target at t + lag)^second], labelled as correlations."""
        orders = [_checks.whole_number(n, "a moment's order", 1, 10) for n in (first, second)]
        chosen = lag_list(lags)
        values = joint_moments(self._couplings, self.base.state_space.correlation(chosen), *orders)
        return correlation_array(values, chosen, self.variables).rename("joint_moment")

    def sampler(self) -> BlockSampler:
        """The compiled sampler. It draws millions of events on Dask's threads."""
        from vcapp.process.sampler import CoupledSampler

        return self._keeping(CoupledSampler(self._couplings, self.base))

    def _keeping(self, sampler: SeekingSampler) -> BlockSampler:
        return KeepingSampler(sampler, self._rules) if self._rules else sampler

    def summary(self) -> Summary:
        """The model's distributions, couplings, base and fit in tables, as text and as HTML."""
        summary = super().summary()
        summary.tables["Their forms"].insert(0, "coupling", [*self.coupling.values()])
        facts = {
            "Base": f"VARMA{self.base.order}",
            "Largest pole": f"{self.base.spectral_radius:.4f}",
        }
        if self.step:
            facts["Step"] = self._grid.in_words()
        if self._rules:
            facts["Rules"] = "; ".join(map(str, self._rules))
        tuned = self.diagnostics and self.diagnostics.calibration
        return summary.adding(
            facts, {"Mean number in system, by load": tuned.table} if tuned else {}
        )

    def scaled(self, variable: str, factor: float) -> "VCAPP":
        """The same model with one variable multiplied by ``factor``. The base is kept."""
        old = self._couplings[_checks.one_of(variable, "variable", self.variables)]
        new = couple(variable, old.marginal.scaled(_checks.positive(factor, "factor")), old.kind)
        return self._rebuilt(self._couplings | {variable: new}, self.base)

    def with_marginal(
        self, variable: str, marginal: Any, coupling: str = "auto", *, keep: str = "correlation"
    ) -> "VCAPP":
        """The model with another distribution for one variable.

        With ``keep="correlation"`` the base is fitted again, and a ``FitWarning`` says if the new
        marginal cannot have the old correlations. With ``keep="base"`` the correlations change.
        """
        _checks.one_of(variable, "variable", self.variables)
        couplings = self._couplings | {variable: couple(variable, marginal, coupling)}
        if _checks.one_of(keep, "keep", ("correlation", "base")) == "base":
            return self._rebuilt(couplings, self.base)
        lags, order = telling_lags(self.base)
        free = [variable] if coupling == "auto" else []
        target = VCAPP.correlation(self, lags.tolist()).values
        return self._rebuilt(*specify(couplings, lags, target, order, free, nearest=True))

    def weakened(
        self, factor: float, variables: str | Collection[str] | None = None, *, lag0: bool = True
    ) -> "VCAPP":
        """The same marginals, with the correlations multiplied by ``factor``, from 0 to 1.

        Given ``variables``, only the correlations that one of them has a part in change. Without
        ``lag0``, the values of one event stay as correlated as they are.
        """
        if not 0 <= (share := _checks.number(factor, "factor")) <= 1:
            raise InputError(f"factor must lie between 0 and 1, not {factor!r}")
        names = [variables] if isinstance(variables, str) else variables
        names = self.variables if names is None else names
        chosen = np.isin(
            self.variables, [_checks.one_of(n, "variable", self.variables) for n in names]
        )
        lags, order = telling_lags(self.base)
        if share == 0 and chosen.all():
            lags, order = lags[:1], None
        target = VCAPP.correlation(self, lags.tolist()).values
        target[0 if lag0 else 1 :, chosen | chosen[:, None]] *= share
        np.fill_diagonal(target[0], 1)
        return self._rebuilt(*specify(self._couplings, lags, target, order, (), nearest=True))

    def independent(self) -> "VCAPP":
        """The same marginals with no correlation at all, neither within an event nor between."""
        base = VARMA(None, None, np.eye(len(self._couplings)))
        return VCAPP._assemble(self._couplings, base)._with(_grid=self._grid)

    def forecast(
        self, history: Any, steps: int, replications: int = 1000, rng: Seed = None
    ) -> xr.Dataset:
        """Draw paths of the steps that follow ``history``.

        Parameters
        ----------
        history : DataFrame or Dataset
            The model's variables up to now, at its step. Rows may be absent and values NaN. Other
            columns are ignored.
        steps : int
            The number of steps after the last row.
        replications : int
            The number of independent paths.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        Dataset
            Over (replication, event). If the history has times, ``time`` continues them.
            ``paths.vcapp.plot_fan(history)`` draws the fan chart.

        Raises
        ------
        InputError
            If the history is empty, lacks a variable, has another step, or has a value that the
            marginal cannot have.

        Examples
        --------
        >>> from scipy.stats import expon
        >>> model = VCAPP({"load": expon()}, VARMA([0.9], None, 1))
        >>> dict(model.forecast({"load": [0.5, 2.0]}, steps=3).sizes)
        {'replication': 1000, 'event': 3}
        """
        return self._inference.forecast(history, steps, replications, rng)

    def impute(self, data: Any, replications: int | None = None, rng: Seed = None) -> xr.Dataset:
        """Draw each missing value, given all the values before, beside and after it.

        Parameters
        ----------
        data : DataFrame or Dataset
            As the ``history`` of `forecast`. To fill absent rows too, add them as empty rows.
        replications : int, optional
            The number of independent draws, along the dimension ``replication``.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        Dataset
            The rows of ``data`` over ``event``, with the known values and other columns unchanged.
            ``filled.vcapp.to_pandas()`` makes it a DataFrame with the times as its index.

        Raises
        ------
        InputError
            As `forecast` does.
        """
        return self._inference.impute(data, replications, rng)

    def loglike(self, data: Any) -> float:
        """The log-likelihood of the values that ``data`` has: minus the sum of `surprise`.

        An atom or a whole number counts with its probability, and any other value with its
        density. With atoms or a series coupling, the result is an approximation.

        Raises
        ------
        InputError
            As `forecast` does.
        """
        return -float(self._inference.surprise(data, strict=True).sum())

    def surprise(self, data: Any) -> xr.DataArray:
        """Minus the log-likelihood of each row, given the rows before it. Anomalies have the most.

        It is infinite for a row with a value that the marginal cannot have, and 0 for an empty row.
        """
        return self._inference.surprise(data, strict=False)

    def _events_in(self, seconds: float) -> int | None:
        return self._grid.steps_in(seconds)

    def _dated(self, sample: xr.Dataset, start: pd.Timestamp | None, first: int) -> xr.Dataset:
        sample = self._grid.described(sample)
        if start is None or self.step is None:
            return super()._dated(sample, start, first)
        return self._grid.starting(start).timed(sample, first)

    @cached_property
    def _inference(self) -> Inference:
        events = self.diagnostics.events if self.diagnostics else None
        return Inference(self._couplings, self.base, self._grid, self._seasons, events)

    @cached_property
    def _omega(self) -> Omega:
        return Omega(list(self._couplings.values()))

    def __repr__(self) -> str:
        return f"{self.name}\n{table_as_text(notation.variables_table(self._couplings))}"

    def _repr_html_(self) -> str:
        table = notation.variables_table(self._couplings).to_html(
            na_rep="-", float_format="{:.6g}".format
        )
        return f"<p><b>{html.escape(self.name)}</b></p>{table}"
