"""Text variables as numbers.

A label's code is its place in its marginal's ``labels``, and a model's correlations are those of
the codes.
"""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from vcapp.errors import InputError
from vcapp.trace import as_trace, is_text

if TYPE_CHECKING:
    from vcapp.process.model import VCAPP


def coded(trace: Any, model: "VCAPP") -> xr.Dataset:
    """A trace or a sample with each label replaced by its code in ``model``.

    ``vcapp.correlation(coded(trace, model))`` is what ``model.correlation()`` compares with.
    """
    data = as_trace(trace)
    for name, marginal in model.marginals.items():
        if marginal.labels is not None and name in data and is_text(data[name]):
            codes = pd.Index(marginal.labels).get_indexer(data[name].values)
            if (codes < 0).any():
                unknown = data[name].values[codes.argmin()]
                raise InputError(f"{name!r} has the label {unknown!r}, which the model lacks")
            data = data.assign({name: ("event", codes)})
    return data
