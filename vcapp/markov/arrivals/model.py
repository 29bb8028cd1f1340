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
    """A Markovian arrival process: a Markov chain in time, some of whose moves are events.

    Parameters
    ----------
    d0 : (n, n) array
        The rates of the moves without an event. Its diagonal makes each row of ``d0 + d1`` sum
        to 0.
    d1 : (n, n) array
        The rates of the moves with an event.
    diagnostics : MAPDiagnostics, optional
        The record of the fit that made the model.

    Examples
    --------
    >>> MAP([[-10, 0], [0, -1]], [[9, 1], [0.1, 0.9]]).correlation(1).values.ravel().round(3)
    array([1.   , 0.229])
    """

    d0: Floats
    d1: Floats
    #: The share of the time in each phase (θ).
    stationary: Floats
    #: The distribution of the phase just after an event (π).
    event_stationary: Floats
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
        """The Poisson process."""
        rate = positive(rate, "rate")
        return cls([[-rate]], [[rate]])

    @classmethod
    def mmpp(cls, generator: ArrayLike, rates: ArrayLike) -> "MAP":
        """The Markov-modulated Poisson process: ``rates[i]`` while the ``generator`` is in i."""
        switching, rates = chains.square_matrix(generator, "generator"), nonnegative(rates, "rates")
        if len(rates) != len(switching):
            raise InputError(f"generator has {len(switching)} states, but rates has {len(rates)}")
        d1 = np.diag(rates)
        return cls(chains.checked_generator(switching, "generator") - d1, d1)

    @classmethod
    def renewal(cls, distribution: PhaseType) -> "MAP":
        """Independent gaps with a phase-type distribution."""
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
        """A MAP with exactly these figures, of whatever size they need, up to 1,024 states.

        Parameters
        ----------
        mean, scv : float
            The mean gap, and the gaps' variance over the squared mean.
        lag1 : float
            The correlation of successive gaps, strictly between ``max(-1, -1 / scv)`` and 1.
        decay : float, optional
            The correlation at each lag over that at the lag before: between ``lag1`` and 1, or for
            a negative ``lag1`` between -1 and ``lag1 * max(1, scv)``. By default the middle.
        third : float, optional
            The raw third moment. With a negative ``lag1``, it needs ``scv > lag1 / decay``.
        """
        from vcapp.markov.arrivals.matching import match

        return cls(*match(mean, scv, lag1, decay, third))

    @classmethod
    def from_distribution(
        cls, distribution: PhaseType, lag1: float | str, *, states: int | None = None
    ) -> "MAP":
        """A MAP whose gaps have exactly this distribution and this lag-1 correlation.

        If the distribution's own phases cannot carry ``lag1``, an acyclic one is put in other
        forms, the smallest first, with up to ``states`` phases: by default 6 more than it has.
        ``lag1`` may also be ``"highest"`` or ``"lowest"``, for all but a millionth of that end.
        """
        from vcapp.markov.arrivals.expansion import with_lag1

        return cls(*with_lag1(distribution, lag1, states))

    @property
    def states(self) -> int:
        """The number of phases."""
        return len(self.d0)

    @property
    def is_mmpp(self) -> bool:
        """Whether no event changes the phase."""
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
        """The distribution of a gap."""
        return PhaseType(self.event_stationary, self.d0)

    @property
    def marginals(self) -> Mapping[str, PhaseType]:
        """Each variable's distribution."""
        return MappingProxyType({"gap": self.marginal})

    @property
    def transitions(self) -> Floats:
        """The probabilities of the phase after an event, given that after the one before (P)."""
        return self._sojourns @ self.d1

    @property
    def rate(self) -> float:
        """The mean number of events in a unit of time."""
        return float(self.stationary @ self.d1.sum(axis=1))

    def mean(self) -> float:
        """The mean gap."""
        return 1 / self.rate

    def scv(self) -> float:
        """The gaps' squared coefficient of variation: their variance over the squared mean."""
        return float(2 * self.stationary @ self._sojourns.sum(axis=1) * self.rate - 1)

    def moment(self, k: int) -> float:
        """The gaps' raw moment of order k."""
        return self.marginal.moment(k)

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """The exact correlation of gaps ``lag`` events apart, over (lag, source, target)."""
        chosen = lag_list(lags)
        values = self._covariances(1, 1, chosen) / self.scv()
        values[0] = 1.0
        return correlation_array(values.reshape(-1, 1, 1), chosen, self.variables)

    def joint_moment(
        self, first: int = 1, second: int = 1, lags: int | Sequence[int] = 1
    ) -> xr.DataArray:
        """The exact E[(gap at t)^first (gap at t + lag)^second], labelled as correlations."""
        first, second = (whole_number(n, "a moment's order", 1, 10) for n in (first, second))
        chosen = lag_list(lags)
        values = self._covariances(first, second, chosen) * self.mean() ** (first + second)
        values += self.moment(first) * self.moment(second)
        values[0] = self.moment(first + second)
        labelled = correlation_array(values.reshape(-1, 1, 1), chosen, self.variables)
        return labelled.rename("joint_moment")

    def index_of_dispersion(self, window: ArrayLike = np.inf) -> Any:
        """The variance over the mean of the count in a window of time; by default its limit."""
        windows = real_array(window, "window")
        if not (windows >= 0).all():
            raise InputError(f"a window must be a length of time from 0, not {windows.min():g}")
        values = analysis.count_dispersion(self.d0, self.d1, self.stationary, windows.ravel())
        return values.reshape(windows.shape)[()]

    def log_likelihood(self, trace: Any) -> float:
        """The log density of a trace's gaps, in their order; of a list of traces, the sum."""
        runs = gaps_of(trace).runs
        return analysis.log_likelihood(self.d0, self.d1, self.event_stationary, runs)

    @_variable_may_come_first
    def scaled(self, factor: float) -> "MAP":
        """The same process with each gap times ``factor``; ``scaled("gap", factor)`` works too."""
        factor = positive(factor, "factor")
        return MAP(self.d0 / factor, self.d1 / factor)

    def superpose(self, *others: "MAP") -> "MAP":
        """The events of this and of other, independent MAPs together. The sizes multiply."""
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
        """The same marginal with no correlation."""
        return MAP(self.d0, np.outer(self.d1.sum(axis=1), self.event_stationary))

    def queue(
        self,
        load: "ArrayLike | Queue | None" = None,
        waiting_room: int | None = None,
        service: "PhaseType | MAP | None" = None,
    ) -> xr.Dataset:
        """The exact figures of one server with these arrivals: see ``solve_queue``."""
        return solve_queue(self, load, waiting_room, service)

    def sampler(self) -> BlockSampler:
        """The compiled sampler, which walks the chain."""
        from vcapp.markov.arrivals.sampler import ChainSampler

        return ChainSampler(self.d0, self.d1, self.event_stationary, self.stationary)

    def summary(self) -> Summary:
        """The model's gaps, matrices and fit in tables, as text and as HTML."""
        matrices = {"D0": pd.DataFrame(self.d0), "D1": pd.DataFrame(self.d1)}
        facts = {"Phases": f"{self.states:,}", "SCV of the gaps": f"{self.scv():.4g}"}
        return super().summary().adding(facts, matrices if self.states <= _MOST_SHOWN else {})

    def to_code(self, language: str = "numpy") -> str:
        """Statements that set ``D0`` and ``D1``, with every digit, for ``numpy`` or ``matlab``."""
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
    """Solve a first-in, first-out queue with one server.

    Parameters
    ----------
    arrivals : MAP or PhaseType
        A distribution stands for independent gaps.
    load : number, numbers or Queue, optional
        The mean service time over the mean gap; ``service`` is scaled to each. A ``Queue`` gives
        both the loads and the waiting room. Without it, ``service`` is taken as it is.
    waiting_room : int or None
        The places beside the one in service. None is unlimited, and needs loads below 1.
    service : PhaseType or MAP, optional
        The service times: exponential by default, and correlated if they are a MAP's gaps.

    Returns
    -------
    Dataset
        As from ``Queue.run``, with intervals of no width. With an unlimited room, ``in_system``
        and ``queue_length`` end where less than 1e-12 is left, or at 2^20 jobs.

    Examples
    --------
    >>> round(solve_queue(MAP.poisson(1), load=0.5).mean_in_system.item(), 9)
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
