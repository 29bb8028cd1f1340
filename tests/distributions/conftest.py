import numpy as np
import pytest
from numpy.testing import assert_allclose

from vcapp import PhaseType

RATES = {
    "plain": lambda rng, n: rng.uniform(0.3, 3, n),
    "equal": lambda rng, n: rng.choice([1.0, 2.5], n),
    "nearly equal": lambda rng, n: 1 + 1e-9 * rng.integers(0, 3, n),
    "far apart": lambda rng, n: rng.permutation(np.geomspace(1e-4, 1e4, n)),
}


@pytest.fixture(scope="session", params=RATES)
def random_chain(request):
    """A maker of distributions from a seed, with each hard kind of rates."""

    def make(seed, cyclic=False, states=None):
        rng = np.random.default_rng(seed)
        n = states or int(rng.integers(2, 6))
        shares = np.triu(rng.random((n, n + 1)) * (rng.random((n, n + 1)) < 0.6), 1)
        shares[range(n), range(1, n + 1)] += 0.2
        shares[-1, 0] = cyclic * rng.uniform(0.05, 0.3)
        rates = RATES[request.param](rng, n)
        moves = shares * (rates / shares.sum(axis=1))[:, None]
        alpha = rng.dirichlet(np.ones(n)) if rng.random() < 0.7 else np.eye(n)[0]
        return PhaseType(alpha, moves[:, :n] - np.diag(moves.sum(axis=1)))

    return make


@pytest.fixture(scope="session")
def assert_same():
    """Check that two forms have the same distribution function, density and moments."""

    def check(form, original, tolerance=1e-10):
        x = original.mean() * np.geomspace(1e-9, 30, 40)
        assert_allclose(form.cdf(x), original.cdf(x), atol=tolerance, rtol=0)
        assert_allclose(x * form.pdf(x), x * original.pdf(x), atol=tolerance, rtol=0)
        for k in 1, 2, 3:
            assert_allclose(form.moment(k), original.moment(k), rtol=10 * tolerance)

    return check
