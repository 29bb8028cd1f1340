import pytest

from vcapp import VARMA, VCAPP, HyperErlang
from vcapp.distributions import Discrete


@pytest.fixture(scope="session")
def model():
    """Bursts of gaps with the mean 1, continuous work, a whole size and a label."""
    marginals = {
        "gap": HyperErlang([0.8, 0.2], [1, 2], [2.0, 2 / 3]),
        "work": HyperErlang([0.5, 0.5], [3, 3], [6.0, 2.0]),
        "size": Discrete([64, 1500], [0.6, 0.4]),
        "kind": Discrete([0, 1], [0.7, 0.3], ["get", 'p"ut\n']),
    }
    ar = [[[0.8, 0, 0, 0], [-0.3, 0.5, 0, 0], [0, 0.4, 0.2, 0], [0, 0, 0.5, 0]]]
    return VCAPP(
        marginals, VARMA(ar, None, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    )


@pytest.fixture(scope="session")
def rows():
    """A sample as the events of a stream."""
    return lambda sample: sample.to_dataframe().to_dict("records")
