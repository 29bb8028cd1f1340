"""Bring a smooth series' steps down to the data's size, where measurement noise is not enough.

A slow drift at the level where a series rests also makes large steps of the score. So such a
variable's base is passed through an exponential moving average, as short as will do.
"""

from collections.abc import Mapping

import numpy as np

from vcapp._typing import Floats
from vcapp.process.model import VCAPP
from vcapp.varma import VARMA

_SPANS = 1, 2, 4, 8, 16  # the average's time constants, in steps
_ROUGH, _SAMPLED = 1.3, 1 << 15


def calmed(model: VCAPP, values: Mapping[str, Floats]) -> VCAPP:
    """The model, with the steps of these variables no larger than those of their values."""
    most = {name: _ROUGH * np.nanstd(np.diff(own)) for name, own in values.items()}
    base, weights = model.base, np.zeros(model.base.dimension)
    for span in _SPANS if most else ():
        sample = model.sample(_SAMPLED, 0)
        rough = [name for name in most if np.diff(sample[name]).std() > most[name]]
        if not rough:
            break
        weights[np.isin(model.variables, rough)] = np.exp(-1 / span)
        model = model._replaced(base=_averaged(base, weights))
    return model


def _averaged(base: VARMA, weights: Floats) -> VARMA:
    """The process y(t) = weights · y(t - 1) + base(t), whose order is one higher."""
    polynomial = np.array([np.eye(base.dimension), *-base.ar, np.zeros_like(base.cov)])
    polynomial[1:] -= polynomial[:-1] * weights
    return VARMA(-polynomial[1:], base.ma, base.cov)
