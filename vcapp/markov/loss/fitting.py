"""``fit_loss``: the most likely loss model for a trace of lost and delivered packets.

Where a packet's fate tells the state, the estimates are counts. Otherwise they come from EM for a
hidden Markov chain. Driven by time, the chain moves by exp(Q gap) before each packet.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, one_of, whole_number
from vcapp._typing import Floats
from vcapp._warnings import warn
from vcapp.distributions import summarise
from vcapp.distributions.numerics.chain import as_generator, off_diagonal
from vcapp.errors import FitWarning, InputError
from vcapp.markov import hmm
from vcapp.markov.chains import stationary
from vcapp.markov.gaps import packet_gaps
from vcapp.markov.loss.model import DRIVES, LossModel
from vcapp.trace import as_trace

MODELS = "bernoulli", "gilbert", "gilbert_elliott", "extended_gilbert"
_MOST_STATES = 64
_MOST_TIMED_STATES = 8
_MOST_PACKETS = 2**31


def fit_loss(
    trace: Any, model: str = "gilbert", *, driven_by: str = "packet", states: int | None = None
) -> LossModel:
    """Fit a model of packet loss by maximum likelihood.

    Parameters
    ----------
    trace : array_like or trace
        The packets that were sent, in order: an array that is true for each lost one, or a trace
        with such a variable ``lost``. A fit that is driven by time also needs ``gap`` or a time
        column.
    model : {"gilbert", "bernoulli", "gilbert_elliott", "extended_gilbert"}, default "gilbert"
        The family. The bad state of ``"gilbert"`` loses every packet, while ``"gilbert_elliott"``
        has a probability of loss for each of its two states.
    driven_by : {"packet", "time"}, default "packet"
        Whether the chain takes one step for each packet, or runs in continuous time.
    states : int, optional
        For ``"extended_gilbert"``: the number of states, including the one without loss. The
        default is 3.

    Returns
    -------
    LossModel
        The fitted model.

    Raises
    ------
    InputError
        If the trace has too few loss bursts for the family.

    Warns
    -----
    FitWarning
        If the model misses the loss rate, or the trace does not show how fast the states change.

    Examples
    --------
    >>> from vcapp.markov import LossModel, fit_loss
    >>> packets = LossModel.gilbert(0.01, 0.25).sample(100_000, rng=1)
    >>> round(fit_loss(packets).mean_burst())
    4
    """
    model, driven_by = one_of(model, "model", MODELS), one_of(driven_by, "driven_by", DRIVES)
    if model == "extended_gilbert":
        most = _MOST_STATES if driven_by == "packet" else _MOST_TIMED_STATES
        states = whole_number(3 if states is None else states, "states", 2, most)
    elif states is not None:
        raise InputError(f"the model {model!r} has a fixed size: states is for 'extended_gilbert'")
    lost, gaps = _packets(trace, timed=driven_by == "time" and model != "bernoulli")
    if model == "bernoulli":
        return LossModel.bernoulli(lost.mean(), driven_by=driven_by)
    changes = np.diff(lost)
    if not ((changes > 0).any() and (changes < 0).any()):
        raise InputError(
            f"{lost.sum():,} of {len(lost):,} packets are lost, and no burst is seen to "
            "both begin and end: use model='bernoulli', or a longer trace"
        )
    if gaps is not None:
        found = _by_time(lost, gaps, model == "gilbert_elliott", states or 2)
    elif model == "gilbert_elliott":
        found = _by_packet(lost)
    else:
        found = LossModel.extended_gilbert(_onward(lost, states or 2))
    if abs(found.loss_rate - lost.mean()) > 0.2 * lost.mean() + 2 / len(lost):
        warn(
            f"The model loses {found.loss_rate:.3%} of the packets, but the trace "
            f"{lost.mean():.3%}. Either the trace has too few bad periods, or they depend on the "
            "sending rate. Use a longer trace, or driven_by='packet'.",
            FitWarning,
        )
    return found


def lost_packets(received: ArrayLike, *, first: int | None = None, last: int | None = None) -> Any:
    """Work out which packets were lost, from the sequence numbers that arrived.

    A counter of 16 or 32 bits that wraps around to 0, as those of ping and RTP do, is followed if
    the numbers are in the order of their arrival. Otherwise the order does not matter.

    Parameters
    ----------
    received : array_like of int
        The sequence numbers that arrived.
    first, last : int, optional
        The first and the last number that was sent. The defaults are the lowest and the highest
        that arrived. If the counter wrapped, ``last`` counts on past its end.

    Returns
    -------
    ndarray of bool
        For each packet that was sent, whether it was lost.

    Examples
    --------
    >>> from vcapp.markov import lost_packets
    >>> lost_packets([1, 2, 5, 4]).tolist()
    [False, False, True, False, False]
    """
    numbers = finite_array(received, "received", ndim=1)
    if not len(numbers) or (numbers != np.floor(numbers)).any() or numbers.min() < 0:
        raise InputError("received must hold at least one sequence number, each whole and from 0")
    numbers = _unwrapped(numbers)
    low, high = int(numbers.min()), int(numbers.max())
    low = low if first is None else whole_number(first, "first", most=low)
    high = high if last is None else whole_number(last, "last", least=high)
    lost = np.ones(whole_number(high - low + 1, "the number sent", most=_MOST_PACKETS), dtype=bool)
    lost[numbers.astype(np.int64) - low] = False
    return lost


def _unwrapped(numbers: Floats) -> Floats:
    """Sequence numbers that count on where their counter started again."""
    period, steps = 2.0 ** (16 if numbers.max() < 2**16 else 32), np.diff(numbers)
    if numbers.max() >= period or not (steps < -0.75 * period).any():
        return numbers
    if np.median(np.abs(steps)) > period / 256:  # in no order
        return numbers
    # A packet that comes late may step back over the start.
    turns = np.cumsum(np.r_[0, (steps < -period / 2) * 1 - (steps > 0.75 * period)])
    return numbers + period * (turns - turns.min())


def _packets(data: Any, timed: bool) -> tuple[np.ndarray, Floats | None]:
    """1 for each lost packet, and the gaps if they are needed."""
    trace = _as_packets(data.to_frame("lost") if timed and isinstance(data, pd.Series) else data)
    fates = finite_array(data if trace is None else trace["lost"], "lost", ndim=1)
    if not len(fates):
        raise InputError("the trace has no packets")
    if (wrong := np.flatnonzero((fates != 0) & (fates != 1))).size:
        raise InputError(
            f"lost[{wrong[0]}] is {fates[wrong[0]]:g}, but must be true or false; for sequence "
            "numbers, use lost_packets"
        )
    if not timed:
        return fates.astype(np.int64), None
    if not (gaps := packet_gaps(xr.Dataset() if trace is None else trace)).any():
        raise InputError("every gap is 0, so no time passes: use driven_by='packet'")
    return fates.astype(np.int64), np.where(gaps > 0, gaps, gaps[gaps > 0].min() / 2)


def _as_packets(data: Any) -> xr.Dataset | None:
    """A table as a trace. Columns with holes go: a lost packet has no delay, but must count."""
    if not isinstance(data, dict | pd.DataFrame | xr.Dataset):
        return None
    if "lost" not in data:
        raise InputError(
            f"the trace needs the variable 'lost', but has {list(data)}. If no packet or every "
            "packet was lost, read_trace left that column out as constant: use LossModel.bernoulli"
        )
    kept = [name for name in data if name == "lost" or not pd.isna(np.asarray(data[name])).any()]
    return as_trace({name: data[name] for name in kept} if isinstance(data, dict) else data[kept])


def _onward(lost: np.ndarray, states: int) -> Floats:
    """The share of losses after 0, 1, ... losses in a row."""
    lost = lost[lost.argmin() :]  # the length of a burst that began before the trace is unknown
    places = np.arange(len(lost))
    run = np.minimum(places - np.maximum.accumulate(places * (1 - lost)), states - 1)[:-1]
    seen, again = np.bincount(run, minlength=states), np.bincount(run, lost[1:], states)
    if seen[-1] == again[-1]:
        raise InputError(
            f"no whole burst has {states - 1} or more losses, so {states} states cannot be told "
            "apart: use fewer, or a longer trace"
        )
    return again / seen


def _best(step: hmm.Step, starts: list[Floats], packets: int) -> Floats:
    tried = [hmm.converge(step, point, 6, 1e-8) for point in starts]
    return hmm.converge(step, max(tried, key=lambda found: found[1])[0], 150, 1e-4 / packets)[0]


def _starts(lost: np.ndarray, states: int, partial_loss: bool) -> list[tuple[Floats, Floats]]:
    """Moves for each packet, and each state's chances of delivery and loss."""
    rate = lost.mean()
    burst = lost.sum() / np.count_nonzero(np.diff(lost) > 0)
    starts = []
    if partial_loss:
        for length, bad in (2, 0.9), (10, 0.5), (100, 0.2), (1000, 0.05):
            loss = np.array([rate / 3, rate + bad * (1 - rate)])
            share, ending = (rate - loss[0]) / (loss[1] - loss[0]), 1 / (length * burst)
            moves = np.array([[0, share * ending], [(1 - share) * ending, 0]])
            starts.append((moves, np.column_stack([1 - loss, loss])))
        return starts
    for spread in (1.0,) if states == 2 else (0.2, 3.0):
        endings = spread ** np.linspace(-0.5, 0.5, states - 1) / burst
        moves = np.diag(np.r_[rate / (1 - rate) / burst, endings[:-1] / 2], k=1)
        moves[1:, 0] = endings
        starts.append((moves, np.eye(2)[np.minimum(np.arange(states), 1)]))
    return starts


def _split(point: Floats, n: int) -> tuple[Floats, Floats]:
    """The moves, and (2, n) the chances of delivery and of loss."""
    fates = point[n * n :].reshape(n, 2)
    return point[: n * n].reshape(n, n), fates.T / fates.sum(axis=1)


def _by_packet(lost: np.ndarray) -> LossModel:
    data = hmm.Coded.of([lost])

    def step(point: Floats) -> tuple[Floats, float]:
        moves, fates = _split(point, 2)
        moves = moves / moves.sum(axis=1, keepdims=True)
        steps = moves * fates[:, None, :]
        pairs, score = data.expect(stationary(moves), steps)
        counts = pairs * steps + 1e-300
        rows = np.vstack([counts.sum(axis=0), counts.sum(axis=1).T])
        return (rows / rows.sum(axis=1, keepdims=True)).ravel(), score

    starts = [
        np.r_[(np.eye(2) + as_generator(moves)).ravel(), fates.ravel()]
        for moves, fates in _starts(lost, 2, partial_loss=True)
    ]
    moves, fates = _split(_best(step, starts, len(lost)), 2)
    return _good_first(moves / moves.sum(axis=1, keepdims=True), fates[1], "packet")


def _by_time(lost: np.ndarray, gaps: Floats, partial_loss: bool, n: int) -> LossModel:
    from scipy.linalg import expm

    cells, (codes,) = hmm.in_cells([gaps], summarise(gaps), 256)
    data, times = hmm.Coded.of([2 * codes + lost]), cells.means

    def step(point: Floats) -> tuple[Floats, float]:
        moves, fates = _split(point, n)
        generator = as_generator(moves)
        waits = np.maximum(expm(generator * times[:, None, None]), 1e-100)
        steps = waits[:, None] * fates[:, None, :]
        pairs, score = data.expect(stationary(moves), steps.reshape(-1, n, n))
        pairs = pairs.reshape(steps.shape)
        within = hmm.times_within(generator, times, (pairs * fates[:, None, :]).sum(axis=1))
        rates = off_diagonal(moves) * within / (np.diag(within)[:, None] + 1e-300)
        seen = (pairs * steps).sum(axis=(0, 2)).T + 1e-300
        return np.r_[rates.ravel(), (seen / seen.sum(axis=1, keepdims=True)).ravel()], score

    starts = [
        np.r_[moves.ravel(), fates.ravel()] for moves, fates in _starts(lost, n, partial_loss)
    ]
    moves, fates = _split(_best(step, starts, len(lost)), n)
    model = _good_first(as_generator(moves) / cells.unit, fates[1], "time")
    if _correlation(model, float(np.quantile(gaps, 0.1))) < 2 / np.sqrt(len(lost)):
        warn(
            "Even close packets are lost independently, so the trace does not tell how fast the "
            "states change: use model='bernoulli', or probe more often.",
            FitWarning,
        )
    return model


def _correlation(model: LossModel, interval: float) -> float:
    """Between the fates of two packets."""
    rate, steps = model.loss_rate, model.per_packet(interval).transitions
    both = (model.stationary * model.loss) @ steps @ model.loss
    return float((both - rate**2) / (rate - rate**2))


def _good_first(transitions: Floats, loss: Floats, driven_by: str) -> LossModel:
    order = np.argsort(loss, kind="stable")
    return LossModel(transitions[np.ix_(order, order)], loss[order], driven_by=driven_by)
