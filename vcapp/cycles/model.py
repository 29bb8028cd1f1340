"""Any model of events, with a rate that varies in time."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._display import wording
from vcapp._typing import Floats, Seed, Words
from vcapp.cycles.local_time import as_zone, clock_shifts
from vcapp.cycles.mix import RowMix
from vcapp.cycles.profile import RateProfile
from vcapp.cycles.sampler import ProfileSampler
from vcapp.distributions import Distribution, fit_distribution
from vcapp.errors import InputError
from vcapp.models import Model, Summary
from vcapp.models.base import pilot_length
from vcapp.models.sampler import BlockSampler, Drawn
from vcapp.models.timing import as_seconds
from vcapp.rules import Rule, Ruled
from vcapp.rules.base import several
from vcapp.rules.parsing import as_rule
from vcapp.trace import make_trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PILOT_LAPS, _PLOTTED, _MOST_GAPS = 4, 20_000, 1 << 22
_UNSHIFTED = ((0.0, 0.0),)


class Profiled(Model):
    """A model whose arrival rate follows a cycle, such as a diurnal one, or a schedule.

    It runs a stationary model on a clock that speeds up and slows down, so the bursts and the
    dependence between events stay the same. `vcapp.fit` with a ``cycle`` makes one, and so does
    `Model.with_schedule`. It has the ``rules``, ``missing``, ``diagnostics`` and ``selection`` of
    ``model``, and also its marginals, except that of ``gap``.

    Parameters
    ----------
    model : Model
        The stationary model. It must have a ``gap``, and its own rate does not matter.
    profile : RateProfile
        The rate as a function of time.
    mix : RowMix, optional
        How the other variables vary over the cycle. A fit finds it.
    shifts : array_like of shape (n, 2), optional
        Rows (from, shift): from that time on, the profile is ``shift`` seconds ahead of the sample.
        `Model.starting_at` sets them.
    notes : list of str, optional
        Remarks from the fit of the profile.

    Raises
    ------
    InputError
        If the model has no ``gap``, or has a profile already.

    Examples
    --------
    >>> import vcapp
    >>> from vcapp.cycles import Profiled, RateProfile
    >>> day_and_night = RateProfile([0, 43_200], [3, 1], period=86_400)
    >>> model = Profiled(vcapp.MAP.poisson(1), day_and_night)
    >>> model.name, model.rate
    ('MAP(1) with a daily cycle', 2.0)
    """

    #: The stationary model.
    model: Model
    #: The rate as a function of time.
    profile: RateProfile
    mix: RowMix | None
    shifts: Floats
    #: Remarks from the fit of the profile.
    notes: tuple[str, ...]

    def __init__(
        self,
        model: Model,
        profile: RateProfile,
        mix: RowMix | None = None,
        shifts: ArrayLike = _UNSHIFTED,
        notes: Sequence[str] = (),
    ) -> None:
        if not isinstance(model, Model) or not isinstance(profile, RateProfile):
            raise InputError(f"give a Model and a RateProfile, not {model!r:.40}, {profile!r:.40}")
        if "gap" not in model.variables:
            raise InputError(
                "a rate that varies needs the variable 'gap', but the model has "
                f"{', '.join(model.variables)}: fit it to a trace with a time column"
            )
        if model._varies():
            raise InputError(f"{model.name} has a profile already: give the model without it")
        table = _checks.finite_array(shifts, "shifts", 2)
        if table.shape[1:] != (2,) or not len(table) or table[0, 0]:
            raise InputError("shifts must be rows of two numbers, and the first must be from 0")
        if (np.diff(table[:, 0]) <= 0).any() or table.sum(axis=1).min() < 0:
            raise InputError("shifts must be in order, and must not lead to before time 0")
        for name in mix.variables if mix else ():
            _checks.one_of(name, "a variable of the mix", set(model.variables) - {"gap"})
            if mix and (name in mix.labels) != (model._sampler.dtypes[name] is object):
                raise InputError(
                    f"the mix must list labels for {name!r} if that variable is text, and only then"
                )
        if (mix or table.any()) and not profile.period:
            raise InputError("a mix and shifts need a profile with a period")
        self._set(model=model, profile=profile, mix=mix, shifts=table, notes=tuple(notes))
        self._set(diagnostics=model.diagnostics, selection=model.selection)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def name(self) -> str:
        return f"{self.model.name} with {self.profile.name}"

    @property
    def cycle(self) -> pd.Timedelta | None:
        """The profile's period. A schedule that does not repeat has none."""
        return pd.Timedelta(seconds=self.profile.period) if self.profile.period else None

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        return MappingProxyType({**self.model.marginals, "gap": self._gap_marginal})

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules that every event keeps: those of ``model`` that do not involve ``gap``."""
        return tuple(r for r in getattr(self.model, "rules", ()) if "gap" not in r.variables)

    @property
    def missing(self) -> Mapping[str, float]:
        """The share of each variable's values that are missing, where there are any."""
        return getattr(self.model, "missing", MappingProxyType({}))

    def sampler(self) -> BlockSampler:
        inner = self.model
        return ProfileSampler(inner._sampler, inner.rate, self.profile, self.shifts, self.mix)

    def with_rate(self, rate: float) -> "Profiled":
        """Change the mean rate, and keep the shape and the times of the profile.

        Parameters
        ----------
        rate : float
            The new mean number of events per second.

        Returns
        -------
        Profiled
            A new model.
        """
        return self._with(profile=self.profile.changed(_checks.positive(rate, "rate") / self.rate))

    def with_period(self, period: Any) -> "Profiled":
        """Compress or stretch the cycle or the schedule, and keep its rates.

        A shorter cycle has fewer events. To keep all of them, use ``scaled("gap", factor)``.

        Parameters
        ----------
        period : float, str or Timedelta
            The new length, in seconds or as text. ``"10min"`` plays a day in ten minutes.

        Returns
        -------
        Profiled
            A new model.
        """
        if not (length := self.profile.period or self.profile.times[-1]):
            raise InputError("the schedule has only one rate, and so no length to change")
        factor = _checks.positive(as_seconds(period, "period"), "period") / length
        return self._with(profile=self.profile.changed(1, factor), shifts=self.shifts * factor)

    def with_schedule(self, rates: Any, *, between: str = "steps", repeat: Any = None) -> Model:
        # The schedule replaces the profile.
        return self.model.with_schedule(rates, between=between, repeat=repeat)

    def scaled(self, variable: str, factor: float) -> "Profiled":
        """Multiply one variable by a factor. For ``gap``, the whole profile is stretched in time.

        Parameters
        ----------
        variable : str
            The variable's name.
        factor : float
            A positive number.

        Returns
        -------
        Profiled
            A new model.
        """
        factor = _checks.positive(factor, "factor")
        if variable == "gap":
            profile = self.profile.changed(1 / factor, factor)
            return self._with(profile=profile, shifts=self.shifts * factor)
        mix = self.mix and self.mix.moved(variable, lambda value: value * factor)
        return self._with(model=self.model.scaled(variable, factor), mix=mix)

    def with_marginal(self, variable: str, *arguments: Any, **options: Any) -> "Profiled":
        """Replace the distribution of one variable, with the inner model's ``with_marginal``.

        For ``gap``, only the shape of the distribution matters, since the profile sets the rate.

        Parameters
        ----------
        variable : str
            The variable's name.
        *arguments, **options
            The new distribution, and anything else that the inner model's method takes.

        Returns
        -------
        Profiled
            A new model.

        Raises
        ------
        InputError
            If the inner model has no ``with_marginal``.
        """
        if not hasattr(self.model, "with_marginal"):
            raise InputError(f"the marginals of {self.model.name} cannot be replaced: use scaled")
        model = self.model.with_marginal(variable, *arguments, **options)
        old, new = self.model.marginals[variable], model.marginals[variable]
        mix = self.mix and self.mix.moved(
            variable, lambda value: float(new.ppf(np.clip(old.cdf(value), 1e-9, 1 - 1e-9)))
        )
        return Profiled(model, self.profile, mix, self.shifts, self.notes)

    def with_rules(self, *rules: Rule | str) -> "Profiled":
        """Add rules that every event must keep.

        Parameters
        ----------
        *rules : Rule or str
            The rules, such as ``"size <= 1500"``. They cannot involve ``gap``.

        Returns
        -------
        Profiled
            A new model.
        """
        added = [as_rule(rule, self.variables) for given in rules for rule in several(given)]
        for rule in added:
            if "gap" in rule.variables:
                raise InputError(
                    f"the rule '{rule}' cannot be kept, because the profile decides the gaps: "
                    "leave it out"
                )
        extend = getattr(self.model, "with_rules", None)
        return self._with(model=extend(*added) if extend else Ruled(self.model, added))

    def without_rules(self, *rules: Rule | str) -> "Profiled":
        """Remove some rules, or all of them.

        Parameters
        ----------
        *rules : Rule or str
            The rules to remove. If none is given, all are removed.

        Returns
        -------
        Profiled
            A new model.
        """
        inner: Any = self.model
        if not hasattr(inner, "without_rules"):
            if not rules:
                return self
            inner = Ruled(inner)  # which says that it has no such rule
        return self._with(model=inner.without_rules(*rules))

    def summary(self) -> Summary:
        inner, profile = self.model.summary(), self.profile
        own = super().summary()
        facts = {"Lowest rate": profile.rates.min(), "Highest rate": profile.rates.max()}
        shown = {name: f"{value:,.6g}" for name, value in facts.items()}
        tables, notes = {**inner.tables, **own.tables}, (*self.notes, *inner.notes)
        return Summary(self.name, {**inner.facts, **own.facts, **shown}, tables, notes)

    def plot(self, variables: Sequence[str] | None = None, rng: Seed = 0) -> "Figure":
        """Plot the rate over the cycle or the schedule, above the panels of `Model.plot`.

        Parameters
        ----------
        variables : list of str, optional
            The variables to plot. The default is the first six.
        rng : int or numpy.random.Generator, default 0
            The seed of the plotted sample.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from vcapp.cycles.plot import add_profile
        from vcapp.models.plot import plot_model

        sampler = self._sampler if self.profile.period else self._whole_sampler(_PLOTTED)
        sample = make_trace(_finite(sampler.draw(sampler.start(new_key(rng)), _PLOTTED).columns))
        return add_profile(
            plot_model(self.name, sample, self.correlation(30), variables), self.profile
        )

    def _with(self, **changes: Any) -> Self:
        return self._replaced(**changes, diagnostics=changes.get("model", self.model).diagnostics)

    def _varies(self) -> bool:
        return True

    def _starting(self, start: pd.Timestamp) -> Self:
        if not self.profile.dated or not self.profile.period:
            return self
        if start.tz is not None and self.profile.time_zone:
            start = start.tz_convert(as_zone(self.profile.time_zone))
        return self._shifted(clock_shifts(start))

    def _shifted(self, shifts: Floats) -> Self:
        """The model with these `shifts`, less the whole cycles in them."""
        stride = self.profile._stride
        shifts = shifts - [0, shifts.sum(axis=1).min() // stride * stride]
        moved, sampler = self._with(shifts=shifts), self._sampler
        assert isinstance(sampler, ProfileSampler)
        moved._set(_sampler=sampler.shifted(shifts))
        return moved

    def _expected(self, seconds: float) -> float:
        return float(np.ptp(self.profile.expected(self.shifts[0, 1] + np.array([0, seconds]))))

    def _ends(self) -> bool:
        return self.profile.end < np.inf

    def _parts(self, key: Words, n: int, size: int, end: float) -> Iterator[Drawn]:
        count = 0
        for part in super()._parts(key, n, size, end):
            assert part.time is not None
            count += (reached := int(part.time.searchsorted(np.inf)))
            if reached < len(part.time):
                raise InputError(
                    f"the schedule ends after {wording.seconds(self.profile.end)} and {count:,} "
                    f"events, but {n:,} are asked for: give a duration, or a last rate above 0"
                )
            yield part

    def _typed(self, sample: xr.Dataset) -> xr.Dataset:
        return self.model._typed(sample)

    def _mean(self, variable: str) -> float:
        return 1 / self.profile.mean if variable == "gap" else self.model._mean(variable)

    def _whole_sampler(self, events: int) -> BlockSampler:
        """A sampler at the profile's rates, in which ``events`` events cover the whole profile."""
        if (total := self.profile._lap.totals[-1]) == np.inf:
            return self._sampler
        factor = events / total / (_PILOT_LAPS if self.profile.period else 1)
        if factor >= 1 and self.profile.period:
            return self._sampler
        profile = self.profile.changed(1, factor)
        return self._with(profile=profile, shifts=np.array(_UNSHIFTED))._sampler

    @cached_property
    def _pilot(self) -> dict[str, np.ndarray]:
        sampler = self._whole_sampler(events := pilot_length(self.variables))
        return _finite(sampler.draw(sampler.start(new_key(0)), events).columns)

    @cached_property
    def _gap_marginal(self) -> Distribution:
        """Estimated from whole laps if affordable: compressing a lap shortens its idle periods."""
        total, events = self.profile._lap.totals[-1], pilot_length(self.variables)
        if not self.profile.period or _PILOT_LAPS * total <= events:
            return fit_distribution(self._pilot["gap"], "empirical")
        n = int(min(total * max(events // total, 1), _MOST_GAPS))
        sampler = self._sampler if total <= _MOST_GAPS else self._whole_sampler(n)
        parts = sampler.parts(sampler.start(new_key(0)), n, 16 * BLOCK)
        return fit_distribution(np.concatenate([p.columns["gap"] for p in parts]), "empirical")


def _finite(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Without the events after a schedule's end."""
    return {name: values[np.isfinite(columns["gap"])] for name, values in columns.items()}
