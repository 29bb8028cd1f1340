"""The model of users who come, take some steps and go."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from vcapp import _checks
from vcapp._compiled.random_streams import new_key
from vcapp._display import wording
from vcapp._typing import Floats, Seed, Words
from vcapp.cycles import Profiled, RateProfile
from vcapp.cycles.schedules import as_profile
from vcapp.errors import InputError
from vcapp.models import Model, Summary
from vcapp.models.base import pilot_length
from vcapp.models.sampler import BlockSampler, Drawn
from vcapp.models.timing import as_seconds, memory_size
from vcapp.rules import Rule
from vcapp.rules.model import ModelWithRules
from vcapp.sessions.chain import StepChain
from vcapp.sessions.sampler import CLASS, SESSION, SessionSampler
from vcapp.sessions.values import Conditional

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESERVED = ("gap", "time", "event", SESSION)
_TRIED_EVENTS = 1 << 18
#: The default warm-up is the time after a session's start within which this share of events come.
_WARM = 0.998
#: The share of a sample's events that may belong to sessions which its start has cut short.
_CUT = 0.1
_BYTES_A_VALUE = 48  # of a waiting event, while the events are sorted


class SessionModel(ModelWithRules):
    """A model of user sessions that overlap in time, each a sequence of steps and think times.

    `vcapp.fit_sessions` makes one. Its samples have one more column than its ``variables``:
    ``session``, which numbers the sessions from 0. The model stores no user's identity.

    A sample begins in the steady state. A session that would already be under way at time 0 still
    begins with its first step. It uses the times that its remaining steps would have had, and so
    stops early. ``with_warm_up(0)`` begins with no users instead.

    Parameters
    ----------
    starts : Model
        The arrival process of the sessions. Its variable ``class``, if any, picks each session's
        class.
    ranks : Model
        The source of quantile levels, between 0 and 1, for the events of consecutive sessions:
        first for the think time, and then for each `Conditional` of ``values``.
    chain : StepChain
        The order of the steps.
    think : Conditional
        The distribution of the think time, which is the time since the session's previous event.
    values : dict
        For each variable but ``gap``, its value at each step, or a `Conditional`.
    idle : float, optional
        The longest think time.
    warm_up : float, optional
        The number of seconds before time 0 from which sessions start. The default is the age of a
        session by which 99.8% of events have occurred.
    rules : list of Rule, optional
        The rules that every event keeps.
    notes : list of str, optional
        Remarks from the fit.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.fit_sessions(vcapp.sessions.demo_shop(40), by="user")
    >>> list(model.sample(100, rng=1))
    ['gap', 'path', 'bytes', 'session']
    """

    #: The arrival process of the sessions.
    starts: Model
    #: The model of the quantile levels that become think times and values.
    ranks: Model
    chain: StepChain
    think: Conditional
    values: Mapping[str, np.ndarray | Conditional]
    #: The longest think time in seconds, or None for no limit.
    idle: float | None
    #: The number of seconds before time 0 from which sessions start.
    warm_up: float
    #: Remarks from the fit.
    notes: tuple[str, ...]

    def __init__(
        self,
        starts: Model,
        ranks: Model,
        chain: StepChain,
        think: Conditional,
        values: Mapping[str, Any],
        idle: float | None = None,
        warm_up: float | None = None,
        rules: Iterable[Rule] = (),
        notes: Sequence[str] = (),
    ) -> None:
        values = {n: v if isinstance(v, Conditional) else _by_step(n, v) for n, v in values.items()}
        _check_parts(starts, ranks, chain, think, values)
        self._set(starts=starts, ranks=ranks, chain=chain, think=think, values=values)
        self._set(idle=None if idle is None else as_seconds(idle, "idle"), warm_up=0.0)
        self._set(rules=tuple(rules), notes=tuple(notes))
        if warm_up is None:
            warm_up = np.quantile(self._tried[1], _WARM, method="higher")
        self._set(warm_up=as_seconds(warm_up, "warm_up"))

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names. A sample also has the column ``session``."""
        return ("gap", *self.values)

    @property
    def name(self) -> str:
        """The kind of model, with its numbers of steps and classes, and its cycle."""
        steps, classes = len(self.steps), self.chain.classes
        sizes = f"{wording.counted(steps, 'step')}, {classes} class{'es' * (classes > 1)}"
        return f"SessionModel({sizes})" + (f" with {self.profile.name}" if self.profile else "")

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each step, with the values of the variables that tell the steps apart."""
        columns = {n: v for n, v in self.values.items() if isinstance(v, np.ndarray)}
        return pd.DataFrame(columns, pd.RangeIndex(self.chain.steps.max() + 1, name="step"))

    @property
    def classes(self) -> pd.DataFrame:
        """A row for each class: its share of the sessions, and their mean events and duration."""
        sessions = self._tried[0].groupby(CLASS)["duration"]
        table = pd.DataFrame({"share": self._shares, "events": self.chain.mean_lengths})
        return table.assign(duration=sessions.mean()).rename_axis(CLASS)

    @property
    def events_per_session(self) -> float:
        """The mean number of events in a session."""
        return float(self._shares @ self.chain.mean_lengths)

    @property
    def concurrency(self) -> float:
        """The mean number of concurrent sessions, by Little's law."""
        return self.starts.rate * float(self._tried[0]["duration"].mean())

    @property
    def profile(self) -> RateProfile | None:
        """The cycle or schedule of the session starts, in sessions per second, or None."""
        return self.starts.profile if isinstance(self.starts, Profiled) else None

    @property
    def cycle(self) -> pd.Timedelta | None:
        """The period of the session starts, or None."""
        return self.starts.cycle if isinstance(self.starts, Profiled) else None

    def sampler_without_rules(self) -> BlockSampler:
        waiting = self._tried[1].mean() / self._mean("gap")
        if (size := waiting * _BYTES_A_VALUE * (len(self.ranks.variables) + 2)) > memory_size():
            raise InputError(
                f"{self.concurrency:.3g} sessions would be under way at once, which need "
                f"{size / 2**30:,.3g} GiB of memory: lower the rate, or fit with a shorter idle"
            )
        return self._sampler_from(_earlier(self.starts, self.warm_up))

    def with_rate(self, rate: float) -> "SessionModel":
        """Change the number of users, and keep each user's behaviour.

        Parameters
        ----------
        rate : float
            The new mean number of events (not sessions) per second.

        Returns
        -------
        SessionModel
            A new model with the same think times.
        """
        sessions = _checks.positive(rate, "rate") / self.events_per_session
        return self._replaced(starts=self.starts.with_rate(sessions))

    def with_schedule(self, rates: Any, *, between: str = "steps", repeat: Any = None) -> Model:
        """Start sessions on a schedule, which replaces any cycle.

        The rate of events follows a change within about the duration of a session, so events
        continue for a while after a rate of 0.

        Parameters
        ----------
        rates : Series, dict, list of pairs or RateProfile
            Events (not sessions) per second, indexed by time, as for `Model.with_schedule`.
        between : {"steps", "ramps"}, default "steps"
            Whether a rate holds until the next time, or changes linearly to the next rate.
        repeat : float, str or Timedelta, optional
            The period after which the schedule begins again.

        Returns
        -------
        SessionModel
            A new model.

        Examples
        --------
        >>> import vcapp
        >>> model = vcapp.fit_sessions(vcapp.sessions.demo_shop(40), by="user")
        >>> model.with_schedule({0: 10, "5min": 50}, between="ramps").profile.name
        'a schedule of 5 min'
        """
        profile = as_profile(rates, between, repeat).changed(1 / self.events_per_session)
        return self._replaced(starts=self.starts.with_schedule(profile))

    def with_warm_up(self, warm_up: Any) -> "SessionModel":
        """Set how long before time 0 sessions begin to start.

        Parameters
        ----------
        warm_up : float, str or Timedelta
            The time, in seconds or as text. With 0, a sample begins with no users: all its sessions
            are complete, and its rate rises at first.

        Returns
        -------
        SessionModel
            A new model.
        """
        return self._replaced(warm_up=as_seconds(warm_up, "warm_up"))

    def scaled(self, variable: str, factor: float) -> "SessionModel":
        """Multiply one variable by a factor. For ``gap``, think times are stretched too.

        Parameters
        ----------
        variable : str
            The variable's name.
        factor : float
            A positive number.

        Returns
        -------
        SessionModel
            A new model.
        """
        factor = _checks.positive(factor, "factor")
        if _checks.one_of(variable, "variable", self.variables) == "gap":
            starts, think = self.starts.scaled("gap", factor), self.think.scaled(factor)
            idle, warm_up = self.idle and self.idle * factor, self.warm_up * factor
            return self._replaced(starts=starts, think=think, idle=idle, warm_up=warm_up)
        if np.dtype((old := self.values[variable]).dtype).kind == "O":
            raise InputError(f"{variable!r} is text, and cannot be scaled")
        if isinstance(old, Conditional):
            new: Any = old.scaled(factor)
        else:
            new = old * (int(factor) if factor.is_integer() and factor < 2**31 else factor)
        changed = self._replaced(values={**self.values, variable: new})
        return changed.with_rules_adapted(variable, factor)

    def summary(self) -> Summary:
        """Summarise the model's distributions, sessions, classes and rules.

        Returns
        -------
        Summary
            Tables that print as text and display as HTML.
        """
        facts = {
            "Sessions a second": f"{self.starts.rate:,.6g}",
            "Events in a session": f"{self.events_per_session:,.4g}",
            "Sessions at once": f"{self.concurrency:,.4g}",
            "Steps": f"{len(self.steps):,}",
        }
        summary = super().summary().adding(facts, {"Classes of session": self.classes.round(3)})
        return replace(summary, notes=self.notes)

    def plot(self, variables: Sequence[str] | None = None, rng: Seed = 0) -> "Figure":
        """Plot the panels of `Model.plot`, without the column ``session``.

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
        return super().plot(self.variables[:6] if variables is None else variables, rng)

    def _lag_notes(self, seconds: float | None) -> Iterator[str]:
        """How a sample of this length differs from what was asked, because sessions take time."""
        ages = self._tried[1]
        if seconds and (share := np.minimum(ages / seconds, 1).mean()) > _CUT and self.warm_up:
            yield (
                f"This test is short beside its sessions: {share:.0%} of its requests belong to "
                "users who were already there at the start. They too begin with their first step, "
                "so early steps are more frequent than in the trace, and late ones rarer. A test "
                f"of {wording.seconds(float(f'{ages.mean() / _CUT:.2g}'))} or more has about the "
                "trace's mix."
            )
        if self.profile and not self.profile.period and ages.mean() > 1:
            yield (
                "The schedule sets when sessions start, so the rate of requests follows it with a "
                f"mean delay of {wording.seconds(float(f'{ages.mean():.2g}'))}. Take the rate that "
                "was reached from the test's results, or hold each rate several times that long."
            )

    def _sampler_from(self, starts: Model) -> SessionSampler:
        parts = starts._sampler, self.ranks._sampler, self.chain, self.think, self.values
        idle = np.inf if self.idle is None else self.idle
        return SessionSampler(*parts, idle, self.warm_up, self.events_per_session)

    @cached_property
    def _shares(self) -> Floats:
        """Each class's share of the sessions."""
        if CLASS not in self.starts.variables:
            return np.eye(1, self.chain.classes)[0]
        starts = self.starts.model if isinstance(self.starts, Profiled) else self.starts
        below = starts.marginals[CLASS].cdf(np.arange(1, self.chain.classes) - 1e-9)
        return np.diff(np.r_[0, below, 1])

    @cached_property
    def _tried(self) -> tuple[pd.DataFrame, Floats]:
        """Some sessions' classes, events and durations, and each event's time in its session."""
        starts = self.starts.model if isinstance(self.starts, Profiled) else self.starts
        events = int(np.clip(1000 * self.events_per_session, _TRIED_EVENTS, 8 * _TRIED_EVENTS))
        most = int(events / self.events_per_session) + 1
        classes, think, lengths = self._sampler_from(starts).sessions(new_key(0), most, events)
        clock, ends = np.cumsum(think), np.cumsum(lengths)
        ages = clock - np.repeat(clock[ends - lengths], lengths)
        return pd.DataFrame({CLASS: classes, "events": lengths, "duration": ages[ends - 1]}), ages

    @cached_property
    def _pilot(self) -> dict[str, np.ndarray]:
        drawn = self._sampler.draw(self._sampler.start(new_key(0)), pilot_length(self.variables))
        return {n: drawn.columns[n][np.isfinite(drawn.columns["gap"])] for n in self.variables}

    def _mean(self, variable: str) -> float:
        if variable == "gap":
            return 1 / (self.starts.rate * self.events_per_session)
        return super()._mean(variable)

    def _varies(self) -> bool:
        return self.starts._varies()

    def _starting(self, start: pd.Timestamp) -> Self:
        moved = self.starts._starting(start)
        return self if moved is self.starts else self._replaced(starts=moved)

    def _shifted(self, shifts: Floats) -> Self:
        """The model whose starts have these `Profiled.shifts`."""
        assert isinstance(self.starts, Profiled)
        moved = self._replaced(starts=self.starts._shifted(shifts))
        moved._set(_tried=self._tried)
        return moved

    def _expected(self, seconds: float) -> float:
        return self.starts._expected(seconds) * self.events_per_session

    def _ends(self) -> bool:
        return self.starts._ends()

    def _parts(self, key: Words, n: int, size: int, end: float) -> Iterator[Drawn]:
        for part in super()._parts(key, n, size, end):
            if np.isinf(part.columns["gap"][-1:]).any():
                raise InputError(
                    f"the schedule's last session ends before {n:,} events: give a duration, or a "
                    "last rate above 0"
                )
            yield part


def _earlier(starts: Model, seconds: float) -> Model:
    """The starts from ``seconds`` before time 0: a cycle rewinds, a schedule's first rate holds."""
    if not isinstance(starts, Profiled) or not seconds:
        return starts
    profile = starts.profile
    if not profile.period:
        times, rates = np.r_[0, profile.times + seconds], np.r_[profile.rates[0], profile.rates]
        return starts._with(profile=RateProfile(times, rates, ramps=profile.ramps))
    back = -seconds % profile._stride
    shifts = starts.shifts + np.array([seconds, back])
    shifts[0, 0] = 0
    return starts._with(shifts=shifts)


def _by_step(name: str, values: Any) -> np.ndarray:
    """Labels and None as objects, whole numbers as such, and other numbers with NaN for None."""
    items = [None if pd.isna(item) else item for item in np.asarray(values, object).ravel()]
    if all(item is None or isinstance(item, str) for item in items):
        return np.array(items, object)
    if all(isinstance(item, int | np.integer) and abs(int(item)) < 2**63 for item in items):
        return np.array(items, np.int64)
    if any(isinstance(item, str) for item in items):
        raise InputError(f"the steps of {name!r} must be all text or all numbers")
    numbers = _checks.finite_array([item or 0 for item in items], name)
    return np.where([item is None for item in items], np.nan, numbers)


def _check_parts(
    starts: Model, ranks: Model, chain: StepChain, think: Conditional, values: Mapping[str, Any]
) -> None:
    if "gap" not in starts.variables or starts._sampler.dtypes.get(CLASS) is object:
        raise InputError(f"the starts need a 'gap', and a {CLASS!r} that is a number, if any")
    if starts._varies() and not isinstance(starts, Profiled):
        raise InputError("the profile of the starts must be their outermost part")
    if taken := [name for name in values if name in _RESERVED]:
        raise InputError(f"{taken[0]!r} has its own meaning in a sample: rename that variable")
    drawn = [think, *(value for value in values.values() if isinstance(value, Conditional))]
    if len(ranks.variables) != len(drawn) or object in ranks._sampler.dtypes.values():
        raise InputError(f"the ranks must be {len(drawn)} numbers, not {ranks.variables}")
    if any(len(each.table_of_move) != len(chain.targets) for each in drawn):
        raise InputError(f"each table_of_move must have {len(chain.targets):,} entries")
    if think.labels or think.missing.any() or think.support[0] < 0:
        raise InputError("think times must be numbers that are neither negative nor missing")
    count = chain.steps.max() + 1
    if count > len(chain.steps):
        raise InputError(f"there are {count:,} steps, but only {len(chain.steps):,} states")
    for name, value in values.items():
        if isinstance(value, np.ndarray) and len(value) != count:
            raise InputError(f"{name!r} must have a value for each of the {count:,} steps")
