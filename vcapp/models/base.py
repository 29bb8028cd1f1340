"""The base class of all models of events, and the two simple models that it builds on."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._compiled.random_streams import new_key
from vcapp._display.wording import printable
from vcapp._immutable import Immutable
from vcapp._typing import Seed, Words
from vcapp.distributions import Distribution, as_distribution, fit_distribution
from vcapp.errors import InputError
from vcapp.models.sampler import (
    ENDLESS,
    BlockSampler,
    Drawn,
    FunctionSampler,
    ScalingSampler,
    joined,
)
from vcapp.models.summary import Summary, summarise
from vcapp.models.timing import as_date, as_seconds, memory_size, with_dates
from vcapp.trace import correlation_array, lag_list, make_trace
from vcapp.trace.dataset import gap_variable, missing_mask, present
from vcapp.trace.statistics import lagged_sums
from vcapp.trace.statistics.reductions import label_codes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BATCH = 1 << 18
_MOST_COUNTED = 1e12  # events of a lazy sample by duration, which are drawn once to count them
_PILOT_EVENTS, _PILOT_VALUES = 1 << 20, 1 << 22


class FitRecord(Protocol):
    """What the diagnostics of every kind of model have."""

    @property
    def events(self) -> int: ...
    @property
    def ks(self) -> float: ...
    @property
    def target(self) -> xr.DataArray: ...
    @property
    def reached(self) -> xr.DataArray: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


class Model(Immutable, ABC):
    """The base class of all workload models: an endless random sequence of events.

    Every function that takes a model takes any subclass. A subclass defines `variables` and
    `sampler`, and inherits the rest. Unless it overrides them with exact results, its `marginals`,
    `correlation` and `rate` are estimated from one sample of up to a million events with a fixed
    seed.

    Examples
    --------
    >>> import vcapp
    >>> from vcapp.models import FunctionSampler
    >>> class Jittered(vcapp.Model):
    ...     variables = ("gap",)
    ...     def sampler(self):
    ...         return FunctionSampler(lambda _, n, rng: ({"gap": rng.uniform(1, 2, n)}, None))
    >>> Jittered().sample(10, rng=1).sizes["event"]
    10
    """

    #: The record of the fit that made the model, if there was one.
    diagnostics: FitRecord | None = None
    #: For a model from `fit_auto`: a row for each model that it tried, with its errors.
    selection: pd.DataFrame | None = None

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The variables' names. ``gap`` is the interarrival time: the time since the last event."""

    @abstractmethod
    def sampler(self) -> BlockSampler:
        """Make the block sampler that draws the events. A subclass must define this.

        Returns
        -------
        BlockSampler
            A sampler, such as a `FunctionSampler`, with a column for each of `variables`.
        """

    @property
    def name(self) -> str:
        """The kind of model, with its size."""
        return type(self).__name__

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        """Each variable's marginal distribution, by name."""
        return MappingProxyType(self._estimated_marginals)

    @property
    def rate(self) -> float:
        """The mean number of events in a unit of time: one over the mean interarrival time."""
        return 1 / self._mean(self._gaps())

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """Compute the Pearson autocorrelations and cross-correlations.

        A text label counts as its index in its marginal's ``labels``, and a missing value as the
        mean.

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
        chosen, columns = lag_list(lags), []
        for name, values in self._pilot.items():
            labels, known = self.marginals[name].labels, ~missing_mask(values)
            numbers = values[known] if labels is None else label_codes(name, values[known], labels)
            columns.append(np.full(len(values), numbers.mean() if len(numbers) else 0.0))
            columns[-1][known] = numbers
        values = lagged_sums.finalize(lagged_sums.chunk(columns, chosen))
        return correlation_array(values, chosen, list(self._pilot))

    def sample(
        self,
        n: int | None = None,
        rng: Seed = None,
        chunks: Any = None,
        *,
        replications: int | None = None,
        duration: Any = None,
        start: Any = None,
    ) -> xr.Dataset:
        """Draw a synthetic trace, by number of events or by duration.

        With the same seed, a shorter sample is a prefix of a longer one.

        Parameters
        ----------
        n : int, optional
            The number of events. Give either this or ``duration``.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.
        chunks : int, tuple of int or "auto", optional
            Make the sample lazy, backed by Dask, with this many events in each chunk. Its values
            are the same as those of the sample in memory.
        replications : int, optional
            The number of independent samples, along the dimension ``replication``. The first is the
            sample that the same seed gives without ``replications``.
        duration : float, str or Timedelta, optional
            The length of time to fill with events, in seconds or as text such as ``"10min"``. With
            ``chunks``, the events are drawn once beforehand to count them, in constant memory.
        start : str or Timestamp, optional
            The date at which the sample begins. ``time`` then holds dates, and a model with a
            cycle begins at that point of it. If ``start`` has a time zone, the dates are in UTC,
            and the cycle follows the zone's clock changes.

        Returns
        -------
        Dataset
            A trace with the dimension ``event``. If it has a ``gap``, it also has the coordinate
            ``time``.

        Raises
        ------
        InputError
            If both or neither of ``n`` and ``duration`` are given, or the events would not fit in
            memory.

        Examples
        --------
        >>> import vcapp
        >>> model = vcapp.MAP.poisson(100)
        >>> model.sample(1000, rng=1).to_dataframe().shape
        (1000, 2)
        >>> round(model.sample(duration="1min", rng=1).sizes["event"], -3)
        6000
        """
        (n, end), date = self._extent(n, duration), self._date(start)
        keys = new_key(rng) if replications is None else self._keys(rng, replications, end)
        model = self if date is None else self._starting(date)
        sample = model._dated(model._drawn(keys, n, end, chunks), date, 0)
        return (
            sample if replications is None else sample.assign_coords(replication=range(len(keys)))
        )

    def batches(
        self,
        n: int | None = None,
        rng: Seed = None,
        size: int = _BATCH,
        *,
        duration: Any = None,
        start: Any = None,
    ) -> Iterator[xr.Dataset]:
        """Draw the events of `sample` in consecutive batches, in constant memory.

        Parameters
        ----------
        n : int, optional
            The total number of events. Give either this or ``duration``.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.
        size : int, default 262144
            The largest number of events in a batch. It is rounded up to a multiple of 4,096.
        duration : float, str or Timedelta, optional
            The length of time to fill with events, as for `sample`.
        start : str or Timestamp, optional
            The date at which the sample begins, as for `sample`.

        Returns
        -------
        iterator of Dataset
            The batches. Joined, they equal the sample with the same seed.

        Examples
        --------
        >>> import vcapp
        >>> batches = vcapp.MAP.poisson(100).batches(10_000, rng=1, size=4096)
        >>> [batch.sizes["event"] for batch in batches]
        [4096, 4096, 1808]
        """
        (n, end), size = self._extent(n, duration), _checks.whole_number(size, "size", least=1)
        date = self._date(start)
        model = self if date is None else self._starting(date)
        return model._batches(model._parts(new_key(rng), n, size, end), date)

    def starting_at(self, start: Any) -> Self:
        """Move the model's time 0 to a given date in its cycle.

        Use this for simulators and queues, which count time from 0. `sample` has the argument
        ``start`` instead.

        Parameters
        ----------
        start : str or Timestamp
            The date, such as ``"2025-03-03 09:00"``.

        Returns
        -------
        Model
            The shifted model, or the model itself if it has no cycle.
        """
        return self._starting(as_date(start))

    def scaled(self, variable: str, factor: float) -> "Model":
        """Multiply one variable by a factor.

        Parameters
        ----------
        variable : str
            The variable's name.
        factor : float
            A positive number.

        Returns
        -------
        Model
            A new model.

        Raises
        ------
        InputError
            If there is no such variable, or it is text.
        """
        return Scaled(self, variable, factor)

    def with_rate(self, rate: float) -> "Model":
        """Change the mean arrival rate, by scaling ``gap`` or the model's only variable.

        Parameters
        ----------
        rate : float
            The new mean number of events in a unit of time.

        Returns
        -------
        Model
            A new model with the same burstiness and correlations.

        Examples
        --------
        >>> import vcapp
        >>> vcapp.MAP.poisson(100).with_rate(250).rate
        250.0
        """
        return self.scaled(self._gaps(), self.rate / _checks.positive(rate, "rate"))

    def with_schedule(self, rates: Any, *, between: str = "steps", repeat: Any = None) -> "Model":
        """Make the mean rate follow a schedule, and keep the bursts and the dependence.

        No event comes before the first time. The last rate holds for ever, and if it is 0, the
        sample ends there.

        Parameters
        ----------
        rates : Series, dict, list of pairs or RateProfile
            Events per second, indexed by the time from which they hold: seconds, Timedeltas, or
            text such as ``"5min"``. Another model's ``profile`` is accepted too.
        between : {"steps", "ramps"}, default "steps"
            Whether a rate holds until the next time, or changes linearly to the next rate. With
            ramps, give a time twice for a jump.
        repeat : float, str or Timedelta, optional
            The period after which the schedule begins again.

        Returns
        -------
        Model
            A new model whose rate varies in time.

        Raises
        ------
        InputError
            If the schedule is empty or out of order, a rate is negative, or all are 0.

        Examples
        --------
        >>> import vcapp
        >>> spike = vcapp.MAP.poisson(1).with_schedule({0: 10, "1min": 500, "70s": 0})
        >>> round(spike.sample(duration="2min", rng=1).sizes["event"], -3)
        6000
        """
        # That package builds on this one, so it is looked up as the top-level names are.
        cycles = import_module("vcapp.cycles")
        return cycles.Profiled(self, cycles.schedules.as_profile(rates, between, repeat))

    def independent(self) -> "Model":
        """Remove all dependence, both within an event and between events.

        Returns
        -------
        Model
            A model with the same marginals, whose values are independent draws.
        """
        return Independent(self.marginals)

    def with_selection(self, table: pd.DataFrame) -> Self:
        """Attach the table of the candidates among which this model was chosen.

        Parameters
        ----------
        table : DataFrame
            The table, which becomes ``selection``.

        Returns
        -------
        Model
            A copy of the model.
        """
        return self._replaced(selection=table)

    def summary(self) -> Summary:
        """Summarise the model's distributions, autocorrelation and fit.

        Returns
        -------
        Summary
            Tables that print as text and display as HTML.
        """
        timed = "gap" in self.variables
        return summarise(
            self.name,
            self.rate if timed else None,
            self.marginals,
            self.correlation([1, 2, 10, 30]),
            self.diagnostics,
        )

    def plot(self, variables: Sequence[str] | None = None, rng: Seed = 0) -> "Figure":
        """Plot a short sample, the distribution and the autocorrelation of each variable.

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
        from vcapp.models.plot import plot_model

        return plot_model(self.name, self.sample(20_000, rng), self.correlation(30), variables)

    @cached_property
    def _sampler(self) -> BlockSampler:
        sampler = self.sampler()
        if list(sampler.dtypes)[: len(self.variables)] != list(self.variables):
            raise InputError(
                f"{self.name} has the variables {self.variables}, but its sampler gives "
                f"{tuple(sampler.dtypes)}: make them agree, in one order"
            )
        return sampler

    @cached_property
    def _pilot(self) -> dict[str, np.ndarray]:
        """The fixed sample from which properties with no formula are estimated."""
        events = pilot_length(self.variables)
        return self._sampler.draw(self._sampler.start(new_key(0)), events).columns

    @cached_property
    def _estimated_marginals(self) -> dict[str, Distribution]:
        return {name: fit_distribution(present(v), "empirical") for name, v in self._pilot.items()}

    def _typed(self, sample: xr.Dataset) -> xr.Dataset:
        """A sample in memory, with the types that a sampler's plain arrays cannot have."""
        return sample

    def _mean(self, variable: str) -> float:
        """A variable's mean, which some models know better than its distribution."""
        return self.marginals[variable].mean()

    def _gaps(self) -> str:
        name = gap_variable(self.variables)
        if name is None or self._sampler.dtypes[name] is object or not self._mean(name) > 0:
            raise InputError(
                "a rate needs interarrival times in the variable 'gap', but the model has "
                f"{', '.join(self.variables)}: use scaled to change one of those"
            )
        return name

    # A model with a calendar of its own overrides the next four methods.

    def _events_in(self, seconds: float) -> int | None:
        """The number of events in this time, if that is fixed, as in a regular series."""
        return None

    def _has_times(self) -> bool:
        """Whether ``duration`` and ``start`` mean anything."""
        return "gap" in self.variables or self._events_in(0.0) is not None

    def _starting(self, start: pd.Timestamp) -> Self:
        """The model whose sampler begins at this date. A wrapper passes it to its ``model``."""
        inner = vars(self).get("model")
        if not isinstance(inner, Model) or (moved := inner._starting(start)) is inner:
            return self
        return self._replaced(model=moved)

    def _dated(self, sample: xr.Dataset, start: pd.Timestamp | None, first: int) -> xr.Dataset:
        """Add dates to a sample or batch, lazy or not, that has ``first`` events before it."""
        return sample if start is None else with_dates(sample, start, sample["time"].variable)

    def _varies(self) -> bool:
        """Whether the rate follows a profile, here or in the model that this one wraps."""
        return isinstance(inner := vars(self).get("model"), Model) and inner._varies()

    def _ends(self) -> bool:
        """Whether a schedule ends the sample. `_parts` then refuses more events than it has."""
        return False

    def _expected(self, seconds: float) -> float:
        """The expected number of events in the first ``seconds``."""
        return seconds * self.rate

    def _date(self, start: Any) -> pd.Timestamp | None:
        if start is not None and not self._has_times():
            raise InputError("start needs the variable 'gap', which this model lacks: leave it out")
        return None if start is None else as_date(start)

    def _extent(self, n: Any, duration: Any) -> tuple[int, float]:
        """The largest number of events and the latest time that a sample may have."""
        if (n is None) == (duration is None):
            given = "but neither was given" if n is None else "not both"
            raise InputError(f"give either n, a number of events, or duration, a time, {given}")
        if duration is None:
            return _checks.whole_number(n, "n"), np.inf
        end = as_seconds(duration, "duration")
        if not self._has_times():
            raise InputError("a duration needs the variable 'gap', which this model lacks: give n")
        return (ENDLESS, end) if (fixed := self._events_in(end)) is None else (fixed, np.inf)

    def _drawn(self, keys: Words, n: int, end: float, chunks: Any) -> xr.Dataset:
        """A sample for one key, or for each row of ``keys``."""
        sampler, timed = self._sampler, end < np.inf
        if not timed and self._ends():
            for key in keys.reshape(-1, 4):
                for _ in self._parts(key, n, _BATCH, end):
                    pass
        events = self._expected(end) if timed else n * keys.size / 4
        asked = f"a duration of {end:,.6g} s means about" if timed else "the sample would have"
        if chunks is None:
            # A sample by duration is joined from parts, and so is there twice for a moment.
            size = 8 * events * (len(sampler.dtypes) + 1) * (1 + timed)
            if size > 2**28 and size > (most := memory_size()):
                raise InputError(
                    f"{asked} {events:.3g} events, which need {size / 2**30:,.3g} GiB of the "
                    f"{most / 2**30:,.3g} GiB of memory: ask for less, or use batches, chunks or "
                    "`vcapp sample`, which work in constant memory"
                )
            if timed:
                return self._typed(_as_trace(joined(list(self._parts(keys, n, _BATCH, end)))))
            drawn = [sampler.draw(sampler.start(key), n) for key in keys.reshape(-1, 4)]
            return self._typed(_as_trace(drawn[0])) if keys.ndim == 1 else _stacked(drawn)
        from vcapp.models.lazy import lazy_sample

        if timed:
            if events > _MOST_COUNTED:
                raise InputError(
                    f"{asked} {events:.3g} events, too many to count for a lazy sample: ask for "
                    "less, give n, or use batches"
                )
            n = sum(len(part.columns["gap"]) for part in self._parts(keys, n, _BATCH, end))
        return lazy_sample(sampler, keys, n, chunks)

    def _batches(self, parts: Iterator[Drawn], start: pd.Timestamp | None) -> Iterator[xr.Dataset]:
        first = 0
        for part in parts:
            batch = self._dated(self._typed(_as_trace(part)), start, first)
            first += batch.sizes["event"]
            yield batch

    def _keys(self, rng: Seed, replications: Any, end: float) -> Words:
        count = _checks.whole_number(replications, "replications", least=1)
        if "replication" in self._sampler.dtypes:
            raise InputError("'replication' names the samples' dimension: rename that variable")
        if end < np.inf:
            raise InputError(
                "replications of one duration would differ in length: give n instead of duration"
            )
        generator = _checks.generator(rng)
        return np.array([new_key(generator) for _ in range(count)])

    def _parts(self, key: Words, n: int, size: int, end: float) -> Iterator[Drawn]:
        if end < np.inf:
            size = int(min(size, 1.1 * self._expected(end) + 1))
        return self._sampler.parts(self._sampler.start(key), n, size, end)

    def __repr__(self) -> str:
        return f"<{self.name} of {printable(', '.join(self.variables))}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Independent(Model):
    """A model whose values are all independent draws. With a ``gap``, it is a renewal process.

    Parameters
    ----------
    marginals : dict
        Each variable's distribution, by name: one of vcapp's, or a frozen one of ``scipy.stats``.

    Examples
    --------
    >>> from scipy.stats import expon, poisson
    >>> from vcapp.models import Independent
    >>> model = Independent({"gap": expon(scale=0.5), "items": poisson(3)})
    >>> model.rate
    2.0
    """

    _marginals: dict[str, Distribution]

    def __init__(self, marginals: Mapping[str, Any]) -> None:
        self._set(_marginals=checked_marginals(marginals))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self._marginals)

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        return MappingProxyType(self._marginals)

    def sampler(self) -> BlockSampler:
        return FunctionSampler(self._block)

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        chosen = lag_list(lags)
        values = np.multiply.outer(chosen == 0, np.eye(len(self.variables)))
        return correlation_array(values, chosen, self.variables)

    def scaled(self, variable: str, factor: float) -> "Independent":
        marginal = self._marginals[_checks.one_of(variable, "variable", self.variables)]
        return Independent(self._marginals | {variable: marginal.scaled(factor)})

    def _block(self, _: None, size: int, rng: np.random.Generator) -> tuple[dict[str, Any], None]:
        return {name: marginal.rvs(size, rng) for name, marginal in self._marginals.items()}, None


class Scaled(Model):
    """A model with one variable multiplied by a factor. `Model.scaled` makes one."""

    model: Model
    variable: str
    factor: float

    def __init__(self, model: Model, variable: str, factor: float) -> None:
        if model._sampler.dtypes[_checks.one_of(variable, "variable", model.variables)] is object:
            raise InputError(f"{variable!r} is text, and cannot be scaled")
        self._set(model=model, variable=variable, factor=_checks.positive(factor, "factor"))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def name(self) -> str:
        return f"{self.model.name}, {self.variable} × {self.factor:.4g}"

    def sampler(self) -> BlockSampler:
        return ScalingSampler(self.model._sampler, self.variable, self.factor)

    def _mean(self, variable: str) -> float:
        return self.model._mean(variable) * (self.factor if variable == self.variable else 1)


def pilot_length(variables: Sequence[str]) -> int:
    """The length of the sample from which a model estimates properties with no formula."""
    return min(_PILOT_EVENTS, _PILOT_VALUES // len(variables))


def as_model(source: Any) -> Model | None:
    """A model itself, a distribution as independent gaps, or None for anything else."""
    if isinstance(source, Distribution) or type(source).__module__.startswith("scipy.stats"):
        gaps = as_distribution(source)
        if gaps.labels is not None or gaps.support()[0] < 0 or not gaps.support()[1] > 0:
            raise InputError(
                "a distribution on its own is taken as the times between events, which are "
                f"positive and never negative, unlike {gaps!r}: make it a variable of a VCAPP"
            )
        return Independent({"gap": gaps})
    return source if isinstance(source, Model) else None


def checked_marginals(marginals: Mapping[str, Any]) -> dict[str, Distribution]:
    """Distributions, ours or scipy's, under names that a sample's variables can have."""
    if not isinstance(marginals, Mapping) or not marginals:
        raise InputError(
            f"marginals must map each name to a distribution, as a dict does, not be {marginals!r}"
        )
    checked = {}
    for name, given in marginals.items():
        if not isinstance(name, str):
            raise InputError(f"a variable's name must be text, not {name!r}")
        if name == "event" or (name == "time" and "gap" in marginals):
            raise InputError(f"{name!r} names a coordinate of a sample: rename that variable")
        try:
            marginal = checked[name] = as_distribution(given)
        except InputError as error:
            raise InputError(f"the marginal of {name!r} must be a distribution: {error}") from None
        if name == "gap" and (marginal.labels is not None or marginal.support()[0] < 0):
            raise InputError("the marginal of 'gap' must give times, which are never negative")
    return checked


def _as_trace(drawn: Drawn) -> xr.Dataset:
    return make_trace(drawn.columns, drawn.time)


def _stacked(samples: list[Drawn]) -> xr.Dataset:
    whole, dims = joined(samples), ("replication", "event")

    def rows(values: np.ndarray) -> tuple[Any, np.ndarray]:
        return dims, values.reshape(len(samples), len(values) // len(samples))

    coords = {} if whole.time is None else {"time": rows(whole.time)}
    return xr.Dataset({name: rows(values) for name, values in whole.columns.items()}, coords)
