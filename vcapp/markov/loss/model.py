"""Models of packet loss (Reinecke 2012, chapter 6).

A Markov chain has a probability of loss in each state. Driven by packet, it takes one step for each
packet, so a burst costs as many packets however slowly they are sent. Driven by time, it runs on
its own, so a burst lasts as long however many packets meet it. At a constant rate of packets the
two describe the same traces; at a varying rate they do not.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, one_of, positive, whole_number
from vcapp._display.wording import counted
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Seed
from vcapp.distributions.base import nonnegative, same_length
from vcapp.distributions.numerics.chain import as_generator, off_diagonal
from vcapp.errors import InputError
from vcapp.markov import chains
from vcapp.markov.gaps import packet_gaps
from vcapp.markov.loss import netem
from vcapp.markov.loss.walk import LossWalk
from vcapp.trace import as_trace, make_trace
from vcapp.trace.dataset import over_events

DRIVES = "packet", "time"
_MOST_MOVES = 2e9


class LossModel(Immutable):
    """A Markov model of packet loss, in which the probability of loss depends on the state.

    The Bernoulli, Gilbert and Gilbert-Elliott models are special cases. `fit_loss` fits one to a
    trace.

    Parameters
    ----------
    transitions : array_like of shape (n, n)
        If driven by packet, the transition probabilities. If driven by time, the generator.
    loss : array_like of shape (n,)
        The probability of loss in each state.
    driven_by : {"packet", "time"}, default "packet"
        By packet, the chain takes one step for each packet, so a burst costs the same number of
        packets at any sending rate. By time, it runs on its own, so a burst lasts equally long
        however many packets meet it.

    References
    ----------
    Reinecke (2012), chapter 6.

    Examples
    --------
    >>> from vcapp.markov import LossModel
    >>> model = LossModel([[0.99, 0.01], [0.24, 0.76]], loss=[0, 1])
    >>> model.name, round(model.loss_rate, 6)
    ('Gilbert', 0.04)
    """

    #: The transition probabilities or, if driven by time, the generator.
    transitions: Floats
    #: The probability of loss in each state.
    loss: Floats
    #: Either ``"packet"`` or ``"time"``.
    driven_by: str
    #: The share of the packets, or of the time, in each state.
    stationary: Floats

    def __init__(
        self, transitions: ArrayLike, loss: ArrayLike, *, driven_by: str = "packet"
    ) -> None:
        moves, chances = chains.square_matrix(transitions, "transitions"), _chances(loss, "loss", 1)
        same_length(transitions=moves, loss=chances)
        if one_of(driven_by, "driven_by", DRIVES) == "time":
            moves = chains.checked_generator(moves, "transitions")
        else:
            sums = _chances(moves, "transitions", 2).sum(axis=1)
            if (wrong := np.flatnonzero(np.abs(sums - 1) > chains.ROW_TOLERANCE)).size:
                raise InputError(
                    f"row {wrong[0]} of transitions sums to {sums[wrong[0]]:.10g}, but must sum to "
                    "1; for rates, give driven_by='time'"
                )
        shares = chains.stationary(moves, "transitions")
        self._set(transitions=moves, loss=chances, driven_by=driven_by, stationary=shares)

    @classmethod
    def bernoulli(cls, loss: float, *, driven_by: str = "packet") -> "LossModel":
        """Build the Bernoulli model, which loses each packet independently.

        Parameters
        ----------
        loss : float
            The probability of loss.
        driven_by : {"packet", "time"}, default "packet"
            It makes no difference to the losses of this model.

        Returns
        -------
        LossModel
            A model with one state.
        """
        return cls._from_moves(np.zeros((1, 1)), [_chances(loss, "loss")], driven_by)

    @classmethod
    def gilbert(
        cls, p: float, r: float, bad: float = 1.0, *, driven_by: str = "packet"
    ) -> "LossModel":
        """Build the Gilbert model: a good state without loss, and a bad state.

        Parameters
        ----------
        p : float
            The probability per packet, or the rate, of going from the good state to the bad one.
        r : float
            The probability per packet, or the rate, of going back.
        bad : float, default 1
            The probability of loss in the bad state.
        driven_by : {"packet", "time"}, default "packet"
            Whether the chain takes one step for each packet, or runs in continuous time.

        Returns
        -------
        LossModel
            A model with two states.
        """
        return cls.gilbert_elliott(p, r, bad, 0.0, driven_by=driven_by)

    @classmethod
    def gilbert_elliott(
        cls, p: float, r: float, bad: float, good: float, *, driven_by: str = "packet"
    ) -> "LossModel":
        """Build the Gilbert-Elliott model: a good and a bad state, both of which may lose packets.

        Parameters
        ----------
        p : float
            The probability per packet, or the rate, of going from the good state to the bad one.
        r : float
            The probability per packet, or the rate, of going back.
        bad, good : float
            The probability of loss in the bad state, and in the good one.
        driven_by : {"packet", "time"}, default "packet"
            Whether the chain takes one step for each packet, or runs in continuous time.

        Returns
        -------
        LossModel
            A model with two states.
        """
        check = _rate if driven_by == "time" else _chances
        moves = np.array([[0, check(p, "p")], [check(r, "r"), 0]])
        return cls._from_moves(moves, [_chances(good, "good"), _chances(bad, "bad")], driven_by)

    @classmethod
    def extended_gilbert(
        cls, onward: ArrayLike, recovery: ArrayLike | None = None, *, driven_by: str = "packet"
    ) -> "LossModel":
        """Build the extended Gilbert model, in which a burst's future depends on its length so far.

        It has one state without loss, and a line of states that lose every packet.

        Parameters
        ----------
        onward : array_like
            If driven by packet, ``onward[k]`` is the probability of a loss after k losses in a row,
            and the last entry holds for longer bursts too. If driven by time, it is the rate from
            state k to the next.
        recovery : array_like, optional
            Needed only if driven by time: ``recovery[k]`` is the rate from state k + 1 back to the
            first.
        driven_by : {"packet", "time"}, default "packet"
            Whether the chain takes one step for each packet, or runs in continuous time.

        Returns
        -------
        LossModel
            The model.
        """
        if (one_of(driven_by, "driven_by", DRIVES) == "time") == (recovery is None):
            raise InputError("recovery is needed with driven_by='time', and only then")
        if recovery is None:
            ahead = _chances(onward, "onward", 1)
            ahead, back = ahead[:-1], 1 - ahead[1:]
        else:
            ahead, back = nonnegative(onward, "onward"), nonnegative(recovery, "recovery")
            same_length(onward=ahead, recovery=back)
        if not 0 < len(ahead) < chains.MOST_STATES:
            raise InputError(
                f"onward must give 2 to {chains.MOST_STATES:,} states, not {onward!r:.40}"
            )
        moves = np.diag(ahead, k=1)
        moves[1:, 0] = back
        return cls._from_moves(moves, np.arange(len(moves)) > 0, driven_by)

    @classmethod
    def _from_moves(cls, moves: Floats, loss: ArrayLike, driven_by: str) -> "LossModel":
        """From the probabilities or rates between different states; the diagonal follows."""
        matrix = as_generator(moves)
        if driven_by != "time":
            matrix = np.maximum(matrix + np.eye(len(matrix)), 0.0)
        return cls(matrix, loss, driven_by=driven_by)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.loss)

    @property
    def name(self) -> str:
        """The most specific family that the model belongs to, such as ``"Gilbert"``."""
        if self.states == 1:
            return "Bernoulli"
        if self.states == 2:
            return "Gilbert-Elliott" if self.loss.min() else "Gilbert"
        return "extended Gilbert" if netem.is_extended(self.transitions, self.loss) else "Markov"

    @property
    def loss_rate(self) -> float:
        """The fraction of packets that are lost, if the sender does not react to losses."""
        return float(self.stationary @ self.loss)

    def mean_burst(self, interval: float | None = None) -> float:
        """Compute the mean length of a loss burst.

        Parameters
        ----------
        interval : float, optional
            The time between packets. A model that is driven by time needs it.

        Returns
        -------
        float
            The mean number of consecutive losses.
        """
        steps = self.per_packet(interval).transitions
        ends = (self.stationary * self.loss) @ steps @ (1 - self.loss)
        return float(self.loss_rate / ends) if ends else np.inf if self.loss_rate else 0.0

    def per_packet(self, interval: float | None = None) -> "LossModel":
        """Convert the model to one that is driven by packet.

        Parameters
        ----------
        interval : float, optional
            The time between packets. A model that is driven by time needs it.

        Returns
        -------
        LossModel
            The packet-driven model with the same losses for packets sent ``interval`` apart.
        """
        from scipy.linalg import expm

        if self.driven_by == "packet":
            return self
        if self.states == 1:
            return LossModel([[1.0]], self.loss)
        if interval is None:
            raise InputError("this model is driven by time: give the interval between packets")
        steps = np.maximum(expm(self.transitions * positive(interval, "interval")), 0.0)
        return LossModel(steps / steps.sum(axis=1, keepdims=True), self.loss)

    def sample(
        self, packets: Any, rng: Seed = None, *, interval: float | None = None
    ) -> xr.Dataset:
        """Draw which packets are lost, starting from the stationary distribution.

        With the same seed, a time-driven model has the same bad periods whatever the packets are.

        Parameters
        ----------
        packets : int or trace
            The number of packets, or a trace of the packets that are sent.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.
        interval : float, optional
            With a number of packets, the time between them. A model that is driven by time needs
            it.

        Returns
        -------
        Dataset
            The packets, with the boolean variable ``lost``.

        Examples
        --------
        >>> from vcapp.markov import LossModel
        >>> packets = LossModel.gilbert(0.01, 0.24).sample(100_000, rng=1)
        >>> round(float(packets["lost"].mean()), 2)
        0.04
        """
        if np.isscalar(packets):
            n = whole_number(packets, "packets")
            if interval is None:
                return make_trace({"lost": self.per_packet()._lost(n, np.empty(0), rng)})
            gaps = np.full(n, positive(interval, "interval"))
            trace = make_trace({"gap": gaps}, np.cumsum(gaps))
        elif interval is not None:
            raise InputError("a trace has its own gaps: leave interval out")
        else:
            trace = as_trace(packets)
        if "lost" in trace.variables:
            raise InputError("the trace already has 'lost': drop or rename it")
        return trace.assign(lost=over_events(self._lost_of(trace, rng)))

    def apply(self, trace: Any, rng: Seed = None) -> xr.Dataset:
        """Remove the lost packets from a trace.

        Parameters
        ----------
        trace : trace
            The packets that are sent, as anything that `vcapp.as_trace` takes.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.

        Returns
        -------
        Dataset
            The packets that get through. They keep their times, so the ``gap`` of a lost packet is
            added to that of the next.
        """
        sent = as_trace(trace)
        kept = np.flatnonzero(~self._lost_of(sent, rng))
        received = sent.isel(event=kept)
        if "gap" not in sent.data_vars or not len(kept):
            return received
        gaps = np.add.reduceat(sent["gap"].values[: kept[-1] + 1], np.r_[0, kept[:-1] + 1])
        return received.assign(gap=received["gap"].copy(data=gaps))

    def to_netem(self, interval: float | None = None) -> str:
        """Write the model as arguments for Linux's ``tc qdisc add dev ... root netem``.

        Parameters
        ----------
        interval : float, optional
            The time between packets. netem steps by packet, so a model that is driven by time needs
            this, and the result is right only at that interval.

        Returns
        -------
        str
            The arguments.

        Raises
        ------
        InputError
            If netem has no such model.

        Examples
        --------
        >>> from vcapp.markov import LossModel
        >>> LossModel.gilbert(0.01, 0.25).to_netem()
        'loss gemodel 1% 25% 100% 0%'
        """
        if self.driven_by == "time" and self.states > 1 and interval is None:
            raise InputError(
                "netem has no model that is driven by time: give the interval between packets, "
                "for the model that is the same at that one rate"
            )
        return netem.arguments(self.per_packet(interval).transitions, self.loss)

    def _lost_of(self, trace: xr.Dataset, rng: Seed) -> np.ndarray:
        if self.driven_by == "time" and self.states > 1:
            return self._lost(trace.sizes["event"], packet_gaps(trace), rng)
        return self.per_packet()._lost(trace.sizes["event"], np.empty(0), rng)

    def _lost(self, n: int, gaps: Floats, rng: Seed) -> np.ndarray:
        if (count := self._changes * gaps.sum()) > _MOST_MOVES:
            raise InputError(
                f"the model would change its state {count:.3g} times during these packets: give "
                "its rates in the unit of the gaps"
            )
        return self._walk(rng).lost(n, gaps)

    @property
    def _changes(self) -> float:
        """The mean number of changes of state, for each packet or each unit of time."""
        return float(self.stationary @ off_diagonal(self.transitions).sum(axis=1))

    def _walk(self, rng: Seed) -> LossWalk:
        model = self if self.states > 1 else self.per_packet()
        timed = model.driven_by == "time"
        return LossWalk(model.transitions, model.loss, model.stationary, timed, rng)

    def _headline(self) -> str:
        size = counted(self.states, "state")
        lost = f"{100 * self.loss_rate:.4g}% lost"
        return f"{self.name} loss, driven by {self.driven_by}: {size}, {lost}"

    def _table(self) -> pd.DataFrame:
        shown = range(self.states if self.states <= 12 else 0)
        moves = {f"to {state}": self.transitions[:, state] for state in shown}
        return pd.DataFrame({"share": self.stationary, "loss": self.loss, **moves})

    def __repr__(self) -> str:
        table = self._table().to_string(float_format="{:.4g}".format, max_rows=20)
        return f"{self._headline()}\n{table}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(float_format="{:.4g}".format, max_rows=20)
        return f"<p><b>{self._headline()}</b></p>{table}"


def _chances(values: Any, name: str, ndim: int = 0) -> Floats:
    array = finite_array(values, name, ndim)
    if (wrong := array[(array < 0) | (array > 1)]).size:
        raise InputError(f"{name} has the value {wrong[0]:g}, but a probability lies from 0 to 1")
    return array


def _rate(value: Any, name: str) -> Floats:
    if (rate := finite_array(value, name, ndim=0)) < 0:
        raise InputError(f"{name} is {rate:g}, but a rate must not be negative")
    return rate
