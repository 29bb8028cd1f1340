"""What one direction of a link does to its packets."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import chain, repeat
from numbers import Real
from typing import Any

import numpy as np

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.markov import LossModel
from vcapp.models.timing import as_seconds
from vcapp.simulators.sources import Source, as_source

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
#: More changes of state in a second would take the link's time from the packets.
_MOST_CHANGES = 1e6


class Faults:
    """The loss and the delay of one direction of a link.

    Parameters
    ----------
    loss : LossModel or float, optional
        A loss model, or the probability of independent losses. A model that is driven by time
        follows the wall clock, with rates per second.
    delay : float, str, Distribution, Model or trace, optional
        A constant such as ``0.02`` or ``"20ms"``, a distribution, any `vcapp.Model`, or a trace,
        which is repeated. The n-th packet gets the n-th value, even if it is lost.
    variable : str, optional
        The variable that holds the delays. By default it is ``delay``, or the only one.
    unit : {"s", "ms", "us"}, default "s"
        The unit of the delays of a distribution, a model or a trace.
    in_order : bool, default False
        Whether to hold a packet until those before it have left. Otherwise packets may overtake
        each other.

    Raises
    ------
    InputError
        If a delay can be negative, or it is not clear which variable holds the delays.

    Examples
    --------
    >>> from vcapp.link import Faults
    >>> Faults(loss=0.01, delay="20ms")
    <Faults: 1% lost by packet, delay of 20 ms>
    """

    def __init__(
        self,
        loss: LossModel | float | None = None,
        delay: Any = None,
        *,
        variable: str | None = None,
        unit: str = "s",
        in_order: bool = False,
    ) -> None:
        self._loss, self._in_order = _loss_model(loss), bool(in_order)
        self._scale = _UNITS[_checks.one_of(unit, "unit", _UNITS)]
        self._source: Source | None = None
        if delay is None or isinstance(delay, Real | str | timedelta | np.timedelta64):
            if variable is not None or unit != "s":
                raise InputError(
                    "a variable and a unit are for a model of delays: write a constant delay in "
                    "seconds, or as '20ms'"
                )
            self._constant = 0.0 if delay is None else as_seconds(delay, "delay")
        else:
            self._source = as_source(delay)
            self._variable = _delay_variable(self._source, variable)

    def _delays(self, rng: Seed) -> Iterator[float]:
        """Endless delays in seconds. The first are drawn now, since that may compile a sampler."""
        if self._source is None:
            return repeat(self._constant)
        blocks = self._blocks(self._source, self._source.start(rng))
        return chain(next(blocks), chain.from_iterable(blocks))

    def _blocks(self, source: Source, start: Any) -> Iterator[list[float]]:
        position = start
        while True:
            columns, after = source.block(position)
            values = _checks.finite_array(columns[self._variable], f"the delay {self._variable!r}")
            if len(values):
                position = after
                yield (values * self._scale).tolist()
            elif position is start:
                raise InputError(f"{source.name} has no events, so it gives no delays")
            else:
                position = start

    def __repr__(self) -> str:
        loss = "no loss"
        if self._loss is not None:
            loss = f"{100 * self._loss.loss_rate:.4g}% lost by {self._loss.driven_by}"
        if self._source is None:
            return f"<Faults: {loss}, delay of {1e3 * self._constant:g} ms>"
        return f"<Faults: {loss}, delays from {self._source.name}>"


def _loss_model(loss: Any) -> LossModel | None:
    if isinstance(loss, Real):
        return LossModel.bernoulli(float(loss))
    if loss is None:
        return None
    if not isinstance(loss, LossModel):
        raise InputError(
            f"loss must be a LossModel or a probability, not a {type(loss).__name__}: see "
            "vcapp.markov.fit_loss"
        )
    if loss._changes > _MOST_CHANGES:
        raise InputError(
            f"the loss model changes its state {loss._changes:.3g} times a second, but a link "
            f"follows at most {_MOST_CHANGES:,.0f}: give its rates per second"
        )
    return loss


def _delay_variable(source: Source, variable: str | None) -> str:
    if variable is None and "delay" in source.variables:
        variable = "delay"
    if variable is None and len(source.variables) > 1:
        raise InputError(
            f"none of the variables {', '.join(map(repr, source.variables))} is 'delay': name the "
            "variable that holds the delays"
        )
    return source.times(variable, "variable")
