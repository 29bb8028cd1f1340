import numpy as np
import pytest
from numba import njit
from scipy import stats

from vcapp import _random


@njit
def normals(key, blocks, streams, count):
    out = np.empty((blocks, streams, count))
    for block in range(blocks):
        for stream in range(streams):
            state = _random.seed(key, block, stream)
            for i in range(count):
                out[block, stream, i], state = _random.normal(state)
    return out


@njit
def gammas(key, shape, count):
    out, state, d = np.empty(count), _random.seed(key, 0, 0), shape - 1 / 3
    for i in range(count):
        out[i], state = _random.gamma(d, 1 / np.sqrt(9 * d), state)
    return out * d


def chi_square_p(values, distribution):
    """Even cells in the body, and ever smaller ones down to 1e-6 in both tails."""
    tail = np.geomspace(1e-6, 1e-3, 10)
    levels = np.concatenate([[0], tail, np.linspace(0.002, 0.998, 499), 1 - tail[::-1], [1]])
    counts = np.histogram(values, distribution.ppf(levels))[0]
    return stats.chisquare(counts, np.diff(levels) * len(values)).pvalue


def test_the_ziggurat_layers_have_equal_areas():
    edges, heights = _random._EDGES, _random._HEIGHTS
    np.testing.assert_allclose(edges[1:-1] * np.diff(heights[1:]), edges[0] * heights[1], rtol=1e-8)


def test_normal_numbers_are_normal_into_the_tails():
    assert chi_square_p(normals(_random.new_key(1), 2500, 1, 4096).ravel(), stats.norm()) > 1e-3


@pytest.mark.parametrize("shape", [1, 2, 17, 5000])
def test_gamma_numbers(shape):
    values = gammas(_random.new_key(2), shape, 5_000_000)
    assert chi_square_p(values, stats.gamma(shape)) > 1e-3


def test_neighbouring_blocks_streams_and_draws_are_independent():
    z = normals(_random.new_key(3), 200_000, 2, 2)
    assert stats.kstest(z[:, 0, 0], "norm").pvalue > 1e-3
    for other in z[1:, 0, 0], z[:-1, 1, 0], z[:-1, 0, 1], z[1:, 1, 0]:
        cells = [np.floor(8 * stats.norm.cdf(x)) for x in (z[:-1, 0, 0], other)]
        assert stats.chi2_contingency(stats.contingency.crosstab(*cells).count).pvalue > 1e-3
