"""The Markovian arrival process (Kriege 2012, section 2.3.2). ``analysis`` has its formulas."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from math import factorial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from vcapp._checks import one_of, positive, whole_number
from vcapp._display.wording import counted
from vcapp._typing import Floats
from vcapp.distributions import PhaseType
from vcapp.distributions.base import nonnegative, real_array
from vcapp.distributions.forms.arguments import check_phase_type
from vcapp.distributions.numerics.chain import generator_of, off_diagonal, sojourns
from vcapp.distributions.phase_type import check_size
from vcapp.errors import InputError
from vcapp.markov import chains
from vcapp.markov.arrivals import analysis, notation
from vcapp.markov.arrivals.diagnostics import MAPDiagnostics
from vcapp.markov.arrivals.queues import exact_queue
from vcapp.markov.gaps import gaps_of
from vcapp.models import Model, Summary
from vcapp.models.sampler import BlockSampler
from vcapp.queueing import Queue
from vcapp.trace import correlation_array, lag_list

_MOST_SHOWN = 8


def _variable_may_come_first(method: Callable[..., "MAP"]) -> Callable[..., "MAP"]:
    """A MAP's ``scaled`` was released with the factor alone, and other models take a name first."""

    @wraps(method)
    def scaled(self: "MAP", *arguments: Any, **keywords: Any) -> "MAP":
        if len(arguments) + len(keywords) == 2:
            variable = arguments[0] if arguments else keywords.pop("variable", None)
            one_of(variable, "variable", self.variables)
            arguments = arguments[1:]
        return method(self, *arguments, **keywords)

    return scaled


class MAP(Model):
    """A Markovian arrival process: a continuous-time Markov chain whose transitions may be events.

    Its interarrival times (the variable ``gap``) have a phase-type distribution and may be
    autocorrelated. The Poisson process and the MMPP are special cases. `vcapp.fit_map` fits a MAP
    to a trace.

    Parameters
    ----------
    d0 : array_like of shape (n, n)
        The rates of the transitions without an event. Its diagonal must make each row of ``d0 +
        d1`` sum to 0.
    d1 : array_like of shape (n, n)
        The rates of the transitions with an event.
    diagnostics : MAPDiagnostics, optional
        The record of the fit that made the model.

    Raises
    ------
    InputError
        If ``d0 + d1`` is not a generator with one stationary distribution, or there are no events.

    References
    ----------
    Kriege (2012), section 2.3.2.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.MAP([[-10, 0], [0, -1]], [[9, 1], [0.1, 0.9]])
    >>> model.correlation(1).values.ravel().round(3).tolist()
    [1.0, 0.229]
    """

    #: The rates of the transitions without an event (D0).
    d0: Floats
    #: The rates of the transitions with an event (D1).
    d1: Floats
    #: The share of the time in each phase (θ).
    stationary: Floats
    #: The distribution of the phase just after an event (π).
    event_stationary: Floats
    #: The record of the fit that made the model, if there was one.
    diagnostics: MAPDiagnostics | None

    def __init__(
        self, d0: ArrayLike, d1: ArrayLike, *, diagnostics: MAPDiagnostics | None = None
    ) -> None:
        silent, events = _checked(d0, d1)
        shares = chains.stationary(silent + events, "d0 + d1")
        if not (flow := shares @ events).any():
            raise InputError("this MAP has no events in the long run: give d1 a positive rate")
        self._set(
            d0=silent,
            d1=events,
            stationary=shares,
            event_stationary=flow / flow.sum(),
            diagnostics=diagnostics,
        )

    @classmethod
    def poisson(cls, rate: float) -> "MAP":
        """Build a Poisson process.

        Parameters
        ----------
        rate : float
            The mean number of events in a unit of time.

        Returns
        -------
        MAP
            A MAP with one state.
        """
        rate = positive(rate, "rate")
        return cls([[-rate]], [[rate]])

    @classmethod
    def mmpp(cls, generator: ArrayLike, rates: ArrayLike) -> "MAP":
        """Build a Markov-modulated Poisson process (MMPP).

        Parameters
        ----------
        generator : array_like of shape (n, n)
            The generator of the modulating Markov chain. Each row sums to 0.
        rates : array_like of shape (n,)
            The arrival rate in each state.

        Returns
        -------
        MAP
            The process.

        Examples
        --------
        >>> import vcapp
        >>> vcapp.MAP.mmpp([[-1, 1], [1, -1]], rates=[10, 2]).rate
        6.0
        """
        switching, rates = chains.square_matrix(generator, "generator"), nonnegative(rates, "rates")
        if len(rates) != len(switching):
            raise InputError(f"generator has {len(switching)} states, but rates has {len(rates)}")
        d1 = np.diag(rates)
        return cls(chains.checked_generator(switching, "generator") - d1, d1)

    @classmethod
    def renewal(cls, distribution: PhaseType) -> "MAP":
        """Build a renewal process, whose interarrival times are independent.

        Parameters
        ----------
        distribution : PhaseType
            The distribution of the interarrival times.

        Returns
        -------
        MAP
            The process.
        """
        check_phase_type(distribution, "MAP.renewal")
        check_size(distribution.states, "the MAP", chains.MOST_STATES)
        start, moves = distribution.chain()
        return cls(generator_of(moves), np.outer(moves[:, -1], start))

    @classmethod
    def from_moments(
        cls,
        mean: float,
        scv: float,
        lag1: float,
        decay: float | None = None,
        *,
        third: float | None = None,
    ) -> "MAP":
        """Build a MAP that matches given moments and autocorrelation exactly.

        It has as many states as these need, up to 1,024.

        Parameters
        ----------
        mean : float
            The mean interarrival time.
        scv : float
            Its squared coefficient of variation: the variance over the squared mean.
        lag1 : float
            The lag-1 autocorrelation, strictly between ``max(-1, -1 / scv)`` and 1.
        decay : float, optional
            The ratio of the autocorrelation at each lag to that at the lag before. It must lie
            between ``lag1`` and 1 or, for a negative ``lag1``, between -1 and ``lag1 * max(1,
            scv)``. The default is the middle of that range.
        third : float, optional
            The raw third moment. With a negative ``lag1``, it needs ``scv > lag1 / decay``.

        Returns
        -------
        MAP
            The process.

        Raises
        ------
        InputError
            If a value is out of its range, or more than 1,024 states would be needed.

        References
        ----------
        Horváth (2013), section 4.

        Examples
        --------
        >>> import vcapp
        >>> model = vcapp.MAP.from_moments(mean=0.1, scv=4, lag1=0.2)
        >>> round(model.mean(), 6), round(model.scv(), 6)
        (0.1, 4.0)
        """
        from vcapp.markov.arrivals.matching import match

        return cls(*match(mean, scv, lag1, decay, third))

    @classmethod
    def from_distribution(
        cls, distribution: PhaseType, lag1: float | str, *, states: int | None = None
    ) -> "MAP":
        """Build a MAP with a given interarrival time distribution and lag-1 autocorrelation.

        If the distribution's own phases cannot reach ``lag1`` and it is acyclic, equivalent forms
        are tried, the smallest first.

        Parameters
        ----------
        distribution : PhaseType
            The distribution of the interarrival times, which is kept exactly.
        lag1 : float, "highest" or "lowest"
            The lag-1 autocorrelation, or an end of its range (to within a millionth).
        states : int, optional
            The largest number of states. The default is 6 more than the distribution has.

        Returns
        -------
        MAP
            The process.

        Raises
        ------
        InputError
            If no form that was tried reaches ``lag1``.

        References
        ----------
        Buchholz, Felko and Kriege (2013).
        """
        from vcapp.markov.arrivals.expansion import with_lag1

        return cls(*with_lag1(distribution, lag1, states))

    @property
    def states(self) -> int:
        """The number of phases."""
        return len(self.d0)

    @property
    def is_mmpp(self) -> bool:
        """Whether it is a Markov-modulated Poisson process: no event changes the phase."""
        return not off_diagonal(self.d1).any()

    @property
    def name(self) -> str:
        """The model in the papers' notation, such as ``MAP(4)``."""
        return f"MAP({self.states})"

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names: just ``gap``."""
        return ("gap",)

    @cached_property
    def marginal(self) -> PhaseType:
        """The distribution of the interarrival times."""
        return PhaseType(self.event_stationary, self.d0)

    @property
    def marginals(self) -> Mapping[str, PhaseType]:
        """Each variable's distribution."""
        return MappingProxyType({"gap": self.marginal})

    @property
    def transitions(self) -> Floats:
        """The phase's transition matrix (P), from just after one event to just after the next."""
        return self._sojourns @ self.d1

    @property
    def rate(self) -> float:
        """The mean number of events in a unit of time."""
        return float(self.stationary @ self.d1.sum(axis=1))

    def mean(self) -> float:
        """Compute the mean interarrival time.

        Returns
        -------
        float
            One over `rate`.
        """
        return 1 / self.rate

    def scv(self) -> float:
        """Compute the squared coefficient of variation (SCV) of the interarrival times.

        Returns
        -------
        float
            Their variance over their squared mean. It is 1 for a Poisson process.
        """
        return float(2 * self.stationary @ self._sojourns.sum(axis=1) * self.rate - 1)

    def moment(self, k: int) -> float:
        """Compute a raw moment of the interarrival times.

        Parameters
        ----------
        k : int
            The order.

        Returns
        -------
        float
            The moment E[gap^k].
        """
        return self.marginal.moment(k)

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """Compute the exact autocorrelation of the interarrival times.

        Parameters
        ----------
        lags : int or list of int, default 30
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        DataArray
            Corr(gap at t, gap at t + lag), over (lag, source, target).
        """
        chosen = lag_list(lags)
        values = self._covariances(1, 1, chosen) / self.scv()
        values[0] = 1.0
        return correlation_array(values.reshape(-1, 1, 1), chosen, self.variables)

    def joint_moment(
        self, first: int = 1, second: int = 1, lags: int | Sequence[int] = 1
    ) -> xr.DataArray:
        """Compute the exact joint moments E[(gap at t)^first (gap at t + lag)^second].

        Parameters
        ----------
        first, second : int, default 1
            The two powers, from 1 to 10.
        lags : int or list of int, default 1
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        DataArray
            The moments over (lag, source, target).
        """
        first, second = (whole_number(n, "a moment's order", 1, 10) for n in (first, second))
        chosen = lag_list(lags)
        values = self._covariances(first, second, chosen) * self.mean() ** (first + second)
        values += self.moment(first) * self.moment(second)
        values[0] = self.moment(first + second)
        labelled = correlation_array(values.reshape(-1, 1, 1), chosen, self.variables)
        return labelled.rename("joint_moment")

    def index_of_dispersion(self, window: ArrayLike = np.inf) -> Any:
        """Compute the index of dispersion for counts (IDC), a measure of burstiness.

        Parameters
        ----------
        window : array_like, optional
            The lengths of the time windows. The default is the limit for long windows.

        Returns
        -------
        float or ndarray
            The variance of the number of events in a window, over its mean. It is 1 for a Poisson
            process.
        """
        windows = real_array(window, "window")
        if not (windows >= 0).all():
            raise InputError(f"a window must be a length of time from 0, not {windows.min():g}")
        values = analysis.count_dispersion(self.d0, self.d1, self.stationary, windows.ravel())
        return values.reshape(windows.shape)[()]

    def log_likelihood(self, trace: Any) -> float:
        """Compute the log-likelihood of a trace's interarrival times, in their order.

        Parameters
        ----------
        trace : trace or list of traces
            Anything that `vcapp.as_trace` takes.

        Returns
        -------
        float
            The natural logarithm of the joint density, summed over the traces.
        """
        runs = gaps_of(trace).runs
        return analysis.log_likelihood(self.d0, self.d1, self.event_stationary, runs)

    @_variable_may_come_first
    def scaled(self, factor: float) -> "MAP":
        """Multiply every interarrival time by a factor.

        ``scaled("gap", factor)`` works too, as for other models.

        Parameters
        ----------
        factor : float
            A positive number.

        Returns
        -------
        MAP
            A new process.
        """
        factor = positive(factor, "factor")
        return MAP(self.d0 / factor, self.d1 / factor)

    def superpose(self, *others: "MAP") -> "MAP":
        """Merge the events of this and other, independent MAPs.

        Parameters
        ----------
        *others : MAP
            The other processes.

        Returns
        -------
        MAP
            The superposition. Its number of states is the product of theirs.
        """
        d0, d1 = self.d0, self.d1
        for other in others:
            if not isinstance(other, MAP):
                raise InputError(f"a MAP can be superposed with a MAP, not with {other!r}")
            check_size(len(d0) * other.states, "the superposition", chains.MOST_STATES)
            left, right = np.eye(len(d0)), np.eye(other.states)
            d0 = np.kron(d0, right) + np.kron(left, other.d0)
            d1 = np.kron(d1, right) + np.kron(left, other.d1)
        return MAP(d0, d1)

    def independent(self) -> "MAP":
        """Remove the autocorrelation.

        Returns
        -------
        MAP
            The renewal process with the same interarrival time distribution.
        """
        return MAP(self.d0, np.outer(self.d1.sum(axis=1), self.event_stationary))

    def queue(
        self,
        load: "ArrayLike | Queue | None" = None,
        waiting_room: int | None = None,
        service: "PhaseType | MAP | None" = None,
    ) -> xr.Dataset:
        """Solve the single-server queue with these arrivals exactly, with `solve_queue`.

        Parameters
        ----------
        load : float, list of float or Queue, optional
            The mean service time over the mean interarrival time.
        waiting_room : int, optional
            The number of jobs that can wait, besides the one in service. By default it is
            unlimited.
        service : PhaseType or MAP, optional
            The service times, which are exponential by default.

        Returns
        -------
        Dataset
            The queue's measures at each load, as from `Queue.run`.
        """
        return solve_queue(self, load, waiting_room, service)

    def sampler(self) -> BlockSampler:
        """Make the compiled block sampler, which simulates the Markov chain.

        Returns
        -------
        BlockSampler
            The sampler behind `sample`.
        """
        from vcapp.markov.arrivals.sampler import ChainSampler

        return ChainSampler(self.d0, self.d1, self.event_stationary, self.stationary)

    def summary(self) -> Summary:
        """Summarise the interarrival times, the matrices and the fit.

        Returns
        -------
        Summary
            Tables that print as text and display as HTML.
        """
        matrices = {"D0": pd.DataFrame(self.d0), "D1": pd.DataFrame(self.d1)}
        facts = {"Phases": f"{self.states:,}", "SCV of the gaps": f"{self.scv():.4g}"}
        return super().summary().adding(facts, matrices if self.states <= _MOST_SHOWN else {})

    def to_code(self, language: str = "numpy") -> str:
        """Write the matrices as source code, at full precision.

        Parameters
        ----------
        language : {"numpy", "matlab"}, default "numpy"
            The language of the code.

        Returns
        -------
        str
            Statements that assign ``D0`` and ``D1``.
        """
        language = one_of(language, "language", notation.LANGUAGES)
        return notation.assignments({"D0": self.d0, "D1": self.d1}, language)

    @cached_property
    def _sojourns(self) -> Floats:
        return sojourns(self.d0)

    def _covariances(self, first: int, second: int, lags: np.ndarray) -> Floats:
        """Of two powers of the gaps in units of their mean, at lags above 0."""
        start, times = self.event_stationary, self._sojourns * self.rate
        before = factorial(first) * start @ np.linalg.matrix_power(times, first)
        after = factorial(second) * np.linalg.matrix_power(times, second).sum(axis=1)
        return analysis.lagged_products(before, self.transitions - start, after, lags)

    def _headline(self) -> str:
        lag1 = round(float(self.correlation(1).values[1, 0, 0]), 12) + 0.0
        figures = f"mean gap {self.mean():.4g}, SCV {self.scv():.4g}, lag-1 correlation {lag1:.4g}"
        return f"{self.name}: {figures}"

    def _matrices(self) -> pd.DataFrame:
        return pd.concat({"D0": pd.DataFrame(self.d0), "D1": pd.DataFrame(self.d1)})

    def __repr__(self) -> str:
        if self.states > _MOST_SHOWN:
            return self._headline()
        return f"{self._headline()}\n{self._matrices().to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        if self.states > 2 * _MOST_SHOWN:
            table = f"<p>D0 and D1 have {counted(self.states, 'row')} each.</p>"
        else:
            table = self._matrices().to_html(float_format="{:.4g}".format)
        return f"<p><b>{self._headline()}</b></p>{table}"


def solve_queue(
    arrivals: MAP | PhaseType,
    load: ArrayLike | Queue | None = None,
    waiting_room: int | None = None,
    service: PhaseType | MAP | None = None,
) -> xr.Dataset:
    """Solve a MAP/PH/1 or MAP/MAP/1 queue exactly, with first-in, first-out service.

    Parameters
    ----------
    arrivals : MAP or PhaseType
        The arrival process. A distribution stands for independent interarrival times.
    load : float, list of float or Queue, optional
        The mean service time over the mean interarrival time. ``service`` is scaled to each load. A
        `Queue` gives both the loads and the waiting room. Without a load, ``service`` is used
        unscaled.
    waiting_room : int, optional
        The number of jobs that can wait, besides the one in service. By default it is unlimited,
        which needs loads below 1.
    service : PhaseType or MAP, optional
        The service times. They are exponential by default, and correlated if a MAP gives them.

    Returns
    -------
    Dataset
        The same measures as from `Queue.run`, with confidence intervals of zero width. With an
        unlimited waiting room, ``in_system`` and ``queue_length`` are cut off where a probability
        of under 1e-12 remains, or at 2^20 jobs.

    Raises
    ------
    InputError
        If the queue is unstable, has several servers, or is too large to solve.

    Examples
    --------
    >>> import vcapp
    >>> result = vcapp.markov.solve_queue(vcapp.MAP.poisson(1), load=0.5)
    >>> round(result["mean_in_system"].item(), 9)
    1.0
    """
    source = _as_map(arrivals, "arrivals")
    server = MAP.poisson(1) if service is None else _as_map(service, "service")
    kind = service.name if isinstance(service, MAP) else "phase-type"
    return exact_queue(source, server, load, waiting_room, None if service is None else kind)


def _as_map(value: Any, name: str) -> MAP:
    if isinstance(value, PhaseType):
        return MAP.renewal(value)
    if not isinstance(value, MAP):
        raise InputError(
            f"{name} must be a MAP or a PhaseType, not a {type(value).__name__}: fit one with "
            "fit_map or fit_distribution, or simulate with Queue.run"
        )
    return value


def _checked(d0: ArrayLike, d1: ArrayLike) -> tuple[Floats, Floats]:
    silent, events = chains.square_matrix(d0, "d0"), chains.square_matrix(d1, "d1")
    if silent.shape != events.shape:
        raise InputError(f"d0 has the shape {silent.shape}, but d1 has {events.shape}")
    events = nonnegative(events, "d1", ndim=2)
    return chains.checked_generator(silent, "d0", events.sum(axis=1), "d0 + d1"), events
