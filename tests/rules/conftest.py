import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.models.sampler import FunctionSampler


class Shuffled(vcapp.Model):
    """Each column of a trace, drawn by itself: exact marginals, and no dependence."""

    def __init__(self, trace):
        self._set(columns={str(name): np.asarray(trace[name]) for name in trace})

    @property
    def variables(self):
        return tuple(self.columns)

    def sampler(self):
        return FunctionSampler(self._block)

    def _block(self, _, size, rng):
        return {name: rng.choice(values, size) for name, values in self.columns.items()}, None


@pytest.fixture(scope="session")
def shuffled():
    return Shuffled


@pytest.fixture(scope="session")
def shift():
    """The KS distance between two columns of numbers or labels. Missing values come last."""

    def distance(first, second):
        shares = [
            pd.Series(np.asarray(values)).value_counts(normalize=True, dropna=False)
            for values in (first, second)
        ]
        return shares[0].sub(shares[1], fill_value=0).sort_index().cumsum().abs().max()

    return distance
