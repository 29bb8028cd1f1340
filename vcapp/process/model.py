"""The vector correlated acyclic phase-type process (Kriege and Buchholz 2016, section 3)."""

import html
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.cycles.periods import Period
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
from vcapp.process.regular.keeping import KeepingSampler, rules_table
from vcapp.process.regular.noise import NoisySampler
from vcapp.process.regular.seasons import Seasons
from vcapp.process.solving.base_order import Order
from vcapp.process.solving.specification import checked_correlation, specify, telling_lags
from vcapp.rules import Rule, Ruled
from vcapp.trace import correlation_array, lag_list
from vcapp.varma import VARMA


class VCAPP(Model):
    """A vector correlated acyclic phase-type process: marginals joined by a Gaussian copula.

    It is a stationary stream of events with k values each. A Gaussian VARMA process, the *base*,
    supplies the autocorrelation and the cross-correlation. A *coupling* turns each base value into
    a value of that variable's marginal distribution. With the quantile coupling, this is the NORTA
    (or VARTA) method. `vcapp.fit` fits a VCAPP to a trace.

    Parameters
    ----------
    marginals : dict
        Each variable's distribution, by name and in the order of the base's variables: one of
        vcapp's, or a frozen one of ``scipy.stats``. The variable ``gap`` is the interarrival time.
    base : VARMA
        The Gaussian process. Only its correlations matter, so its variances need not be 1.
    coupling : str or dict, default "auto"
        The coupling of all variables, or of some by name. ``"quantile"`` applies the inverse cdf.
        ``"series"`` lets the base value choose an elementary series (a path through the phases) and
        draws from it. ``"branch_quantile"`` picks an Erlang branch at random and applies that
        branch's inverse cdf. ``"auto"`` is ``"series"`` if the marginal has elementary series with
        different means, and otherwise ``"quantile"``.
    diagnostics : Diagnostics, optional
        The record of the fit that made the model.
    step : float, str or Timedelta, optional
        The time between the rows of a regular time series, which has no ``gap``.

    Raises
    ------
    InputError
        If the base and the marginals have different numbers of variables, or a marginal does not
        support its coupling.

    References
    ----------
    Kriege and Buchholz (2016), *Traffic Modeling with Phase-Type Distributions and VARMA
    Processes*, section 3.

    Examples
    --------
    >>> import vcapp
    >>> from scipy.stats import expon, lognorm
    >>> base = vcapp.VARMA([[[0.8, 0.0], [0.0, 0.5]]], None, [[1.0, 0.3], [0.3, 1.0]])
    >>> model = vcapp.VCAPP({"gap": expon(scale=0.1), "size": lognorm(0.5)}, base)
    >>> model.rate
    10.0
    >>> list(model.sample(1000, rng=1).data_vars)
    ['gap', 'size']
    """

    base: VARMA
    diagnostics: Diagnostics | None
    _couplings: dict[str, Coupling]
    _grid: TimeGrid = TimeGrid()
    _seasons: Seasons | None = None
    _rules: tuple[Rule, ...] = ()
    _noise: Mapping[str, float] = {}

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
        """Build a model with given marginals and given Pearson correlations.

        The correlations are those of the model's values. The base that produces them is solved for.

        Parameters
        ----------
        marginals : dict
            Each variable's distribution, by name.
        correlation : DataArray or array_like of shape (H + 1, k, k)
            The correlations over (lag, source, target), from lag 0. A DataArray may have any lags.
            A (k, k) matrix is lag 0 alone. For one variable, a list that starts at lag 0 is enough.
        coupling : str or dict, default "auto"
            As for `VCAPP`. If ``"series"`` is asked for and cannot reach a correlation, the
            marginal is replaced by an equivalent form with more elementary series.
        order : (int, int) or "auto", optional
            The base's order (p, q), or the smallest that fits. By default it is a VAR(H).
        nearest : bool, default False
            If no model has these correlations, warn and return the nearest model instead of raising
            an error.

        Returns
        -------
        VCAPP
            The model.

        Raises
        ------
        InputError
            If no model has these correlations. The message names the nearest possible value.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon
        >>> model = vcapp.VCAPP.from_correlation({"gap": expon()}, [1, 0.4, 0.2])
        >>> model.correlation(2).values.ravel().round(3).tolist()
        [1.0, 0.4, 0.2]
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

    def _rebuilt(
        self, couplings: dict[str, Coupling], base: VARMA, diagnostics: Diagnostics | None = None
    ) -> Self:
        """A copy with new couplings and base. Unchanged marginals keep their rules and noise."""
        same = {
            name for name, c in self._couplings.items() if couplings[name].marginal is c.marginal
        }
        rules = tuple(rule for rule in self._rules if same.issuperset(rule.variables))
        noise = {name: deviation for name, deviation in self._noise.items() if name in same}
        return self._replaced(
            _couplings=couplings, base=base, diagnostics=diagnostics, _rules=rules, _noise=noise
        )

    @property
    def step(self) -> float | None:
        """The seconds between the rows of a regular series, and None for other models."""
        return self._grid.step

    @property
    def cycles(self) -> tuple[Period, ...]:
        """The periods of the seasons, if any. ``str(period)`` is a valid value for ``cycle=``."""
        return self._seasons.periods if self._seasons else ()

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The bounds, decimals and inequalities that `vcapp.fit_auto` found in a regular series."""
        return self._rules

    @property
    def name(self) -> str:
        """The model in the papers' notation, such as ``CHEP(3, 5, 3)``: states, then p and q.

        Any cycles follow, in words.
        """
        name = notation.model_name(self._couplings, self.base.order)
        return name + notation.with_cycles(self.cycles)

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
        """The name of each variable's coupling."""
        return MappingProxyType({name: c.kind for name, c in self._couplings.items()})

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """Compute the exact autocorrelations and cross-correlations.

        Parameters
        ----------
        lags : int or list of int, default 30
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        DataArray
            Corr(source at t, target at t + lag), over (lag, source, target).
        """
        chosen = lag_list(lags)
        values = process_correlation(self._omega, self.base.state_space.correlation(chosen))
        return correlation_array(values, chosen, self.variables)

    def correlation_range(self) -> xr.DataArray:
        """Compute the lowest and the highest correlation that any base could give each pair.

        Returns
        -------
        DataArray
            The bounds for these marginals and couplings, over (bound, source, target). ``bound`` is
            ``"lowest"`` or ``"highest"``.
        """
        bounds = np.array([self._omega.lowest, self._omega.highest])
        labelled = correlation_array(bounds, np.arange(2), self.variables).rename(lag="bound")
        return labelled.assign_coords(bound=["lowest", "highest"])

    def joint_moment(
        self, first: int = 1, second: int = 1, lags: int | Sequence[int] = 1
    ) -> xr.DataArray:
        """Compute the exact joint moments E[(source at t)^first (target at t + lag)^second].

        Parameters
        ----------
        first, second : int, default 1
            The powers of the source and of the target, from 1 to 10.
        lags : int or list of int, default 1
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        DataArray
            The moments over (lag, source, target).
        """
        orders = [_checks.whole_number(n, "a moment's order", 1, 10) for n in (first, second)]
        chosen = lag_list(lags)
        values = joint_moments(self._couplings, self.base.state_space.correlation(chosen), *orders)
        return correlation_array(values, chosen, self.variables).rename("joint_moment")

    def sampler(self) -> BlockSampler:
        from vcapp.process.sampler import CoupledSampler

        return self._keeping(CoupledSampler(self._couplings, self.base))

    def _keeping(self, sampler: SeekingSampler) -> BlockSampler:
        """The sampler with the noise and the rules."""
        if self._noise:
            sampler = NoisySampler(sampler, self._noise, self.marginals)
        return KeepingSampler(sampler, self._rules) if self._rules else sampler

    def summary(self) -> Summary:
        """Summarise the model's distributions, couplings, base and fit.

        Returns
        -------
        Summary
            Tables that print as text and display as HTML.
        """
        summary = super().summary()
        summary.tables["Their forms"].insert(0, "coupling", [*self.coupling.values()])
        facts = {
            "Base": f"VARMA{self.base.order}",
            "Largest pole": f"{self.base.spectral_radius:.4f}",
        }
        if self.step:
            facts["Step"] = self._grid.in_words()
        if self._noise:
            noise = pd.Series(self._noise).reindex(list(self.variables))
            summary.tables["Marginal distributions"]["noise"] = noise
        tables = {}
        if self._rules:
            facts["Rules"], tables["Rules"] = f"{len(self._rules):,}", rules_table(self._rules)
        if tuned := self.diagnostics and self.diagnostics.calibration:
            tables["Mean number in system, by load"] = tuned.table
        summary = summary.adding(facts, tables)
        if not (self.step or self.cycles):
            return summary
        terms = notation.series_terms(self._couplings, self.base.order, bool(self._noise))
        title = f"Time series model{notation.with_cycles(self.cycles)}"
        return replace(summary, title=title, notes=(*summary.notes, *terms))

    def scaled(self, variable: str, factor: float) -> "VCAPP":
        """Multiply one variable by a factor, and keep the base.

        Parameters
        ----------
        variable : str
            The variable's name.
        factor : float
            A positive number.

        Returns
        -------
        VCAPP
            A new model.
        """
        old = self._couplings[_checks.one_of(variable, "variable", self.variables)]
        new = couple(variable, old.marginal.scaled(_checks.positive(factor, "factor")), old.kind)
        noise = {n: each * (factor if n == variable else 1) for n, each in self._noise.items()}
        return self._rebuilt(self._couplings | {variable: new}, self.base)._replaced(_noise=noise)

    def with_marginal(
        self, variable: str, marginal: Any, coupling: str = "auto", *, keep: str = "correlation"
    ) -> "VCAPP":
        """Replace the distribution of one variable.

        Parameters
        ----------
        variable : str
            The variable's name.
        marginal : Distribution or frozen scipy.stats distribution
            Its new distribution.
        coupling : str, default "auto"
            Its new coupling, as for `VCAPP`.
        keep : {"correlation", "base"}, default "correlation"
            Whether to fit the base again so that the Pearson correlations stay the same, or to keep
            the base and let them change.

        Returns
        -------
        VCAPP
            A new model.

        Warns
        -----
        FitWarning
            If the new marginal cannot have the old correlations.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon, gamma
        >>> model = vcapp.VCAPP({"gap": expon()}, vcapp.VARMA([0.5], None, 1))
        >>> model.with_marginal("gap", gamma(2), keep="base").rate
        0.5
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
        """Multiply the correlations by a factor, and keep the marginals.

        Parameters
        ----------
        factor : float
            From 0, which removes the correlations, to 1, which keeps them.
        variables : str or list of str, optional
            Change only the correlations that involve one of these variables. By default all change.
        lag0 : bool, default True
            Whether to weaken the correlations between the values of one event too.

        Returns
        -------
        VCAPP
            A new model.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon
        >>> model = vcapp.VCAPP.from_correlation({"gap": expon()}, [1, 0.4])
        >>> round(model.weakened(0.5).correlation(1).sel(lag=1).item(), 3)
        0.2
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
        """Remove all correlation, both within an event and between events.

        Returns
        -------
        VCAPP
            A model with the same marginals, whose values are independent draws.
        """
        base = VARMA(None, None, np.eye(len(self._couplings)))
        return VCAPP._assemble(self._couplings, base)._replaced(
            _grid=self._grid, _noise=self._noise
        )

    def without_rules(self, *rules: Rule | str) -> Self:
        """Drop some of the model's `rules`, or all.

        Parameters
        ----------
        *rules : Rule or str
            The rules to drop. By default all are dropped.

        Returns
        -------
        VCAPP
            A new model.

        Raises
        ------
        InputError
            If the model has no such rule.
        """
        return self._replaced(_rules=Ruled(self, self._rules).without_rules(*rules).rules)

    def forecast(
        self, history: Any, steps: int, replications: int = 1000, rng: Seed = None
    ) -> xr.Dataset:
        """Draw possible futures of a time series, given its history.

        Parameters
        ----------
        history : DataFrame or Dataset
            The model's variables up to now, at the model's step. Rows may be absent and values may
            be NaN. Other columns are ignored.
        steps : int
            The number of steps to forecast after the last row.
        replications : int, default 1000
            The number of independent paths.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.

        Returns
        -------
        Dataset
            The paths over (replication, event). If the history has times, ``time`` continues them.
            ``paths.vcapp.plot_fan(history)`` draws the fan chart.

        Raises
        ------
        InputError
            If the history is empty, lacks a variable, has another step, or has a value that the
            marginal cannot have.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon
        >>> model = vcapp.VCAPP({"load": expon()}, vcapp.VARMA([0.9], None, 1))
        >>> dict(model.forecast({"load": [0.5, 2.0]}, steps=3).sizes)
        {'replication': 1000, 'event': 3}
        """
        return self._inference.forecast(history, steps, replications, rng)

    def impute(
        self,
        data: Any,
        replications: int | None = None,
        rng: Seed = None,
        *,
        add_rows: bool = False,
    ) -> xr.Dataset:
        """Fill in missing values by drawing them, given all the known values.

        Parameters
        ----------
        data : DataFrame or Dataset
            The model's variables at its step, with NaN for each missing value.
        replications : int, optional
            The number of independent draws, along the dimension ``replication``. By default there
            is one, and no such dimension.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.
        add_rows : bool, default False
            Whether to add and fill a row for each step that has none. The result is then in order
            of time, and the rows that were given keep their own times.

        Returns
        -------
        Dataset
            The rows of ``data`` over ``event``, with the known values and other columns unchanged.
            ``filled.vcapp.to_pandas()`` makes it a DataFrame with the times as its index.

        Raises
        ------
        InputError
            If the data lacks a variable, has another step, or has a value that the marginal cannot
            have.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon
        >>> model = vcapp.VCAPP({"load": expon()}, vcapp.VARMA([0.9], None, 1))
        >>> filled = model.impute({"load": [0.5, float("nan"), 2.0]}, rng=1)
        >>> filled["load"].notnull().values.tolist()
        [True, True, True]
        """
        return self._inference.impute(data, replications, rng, add_rows)

    def loglike(self, data: Any) -> float:
        """Compute the log-likelihood of the data, which is minus the sum of `surprise`.

        An atom (a point mass) or a whole number counts with its probability, and any other value,
        or one with measurement noise, with its density. With atoms, noise or a series coupling, the
        result is an approximation.

        Parameters
        ----------
        data : DataFrame or Dataset
            The model's variables at its step. Missing values are skipped.

        Returns
        -------
        float
            The natural logarithm of the likelihood.

        Raises
        ------
        InputError
            If the data lacks a variable, has another step, or has a value that the marginal cannot
            have.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon
        >>> model = vcapp.VCAPP({"load": expon()}, vcapp.VARMA([0.9], None, 1))
        >>> model.loglike({"load": [1.0, 1.1, 1.2]}) > model.loglike({"load": [1.0, 0.1, 2.2]})
        True
        """
        return -float(self._inference.surprise(data, strict=True).sum())

    def surprise(self, data: Any) -> xr.DataArray:
        """Score each row as an anomaly: minus its log-likelihood, given the rows before it.

        Parameters
        ----------
        data : DataFrame or Dataset
            The model's variables at its step. Missing values are skipped.

        Returns
        -------
        DataArray
            A score for each row, over ``event``. Unexpected rows score highest. The score is
            infinite for a row with a value that the marginal cannot have, and 0 for an empty row.

        Examples
        --------
        >>> import vcapp
        >>> from scipy.stats import expon
        >>> model = vcapp.VCAPP({"load": expon()}, vcapp.VARMA([0.9], None, 1))
        >>> int(model.surprise({"load": [1.0, 1.1, 0.9, 8.0]}).values.argmax())
        3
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
        return Inference(
            self._couplings, self.base, self._grid, self._seasons, events, self._rules, self._noise
        )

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
