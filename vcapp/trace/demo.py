"""A made-up trace, for trying things without any data."""

import numpy as np
import xarray as xr

from vcapp._checks import generator, whole_number
from vcapp._typing import Seed
from vcapp.trace.dataset import make_trace


def demo_trace(n: int = 50_000, rng: Seed = 0) -> xr.Dataset:
    """Make a synthetic trace of packets on a bursty link, to try things without any data.

    The link alternates between chatter (small packets, far apart) and transfers (mostly full
    packets, close together). Each period has its own length and rate, so both variables are
    autocorrelated and cross-correlated over dozens of packets.

    Parameters
    ----------
    n : int, default 50000
        The number of packets.
    rng : int or numpy.random.Generator, default 0
        The seed.

    Returns
    -------
    xarray.Dataset
        The interarrival time ``gap`` in seconds and the ``size`` in bytes, with their ``time``.

    Examples
    --------
    >>> import vcapp
    >>> list(vcapp.trace.demo_trace(1000))
    ['gap', 'size']
    """
    n, random = whole_number(n, "n", least=1), generator(rng)
    lengths = np.ceil(random.lognormal(2.2, 0.9, n)).astype(np.int64)
    spell = np.searchsorted(np.cumsum(lengths), np.arange(n), side="right")
    transfer = spell % 2 == 1
    pace = np.where(transfer, 0.0008, 0.005) * random.lognormal(0.0, 0.35, n)[spell]
    microseconds = np.ceil(1e6 * pace * random.gamma(1.5, 1 / 1.5, n))

    kind = random.random(n)
    message = np.clip(np.rint(random.lognormal(5.5, 0.6, n)), 65, 1499).astype(np.int64)
    acknowledgement = kind < np.where(transfer, 0.12, 0.35)
    full = kind > np.where(transfer, 0.3, 0.93)
    size = np.select([acknowledgement, full], [64, 1500], message)
    return make_trace({"gap": microseconds / 1e6, "size": size}, np.cumsum(microseconds) / 1e6)
