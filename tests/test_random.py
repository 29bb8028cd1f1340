import numpy as np
import pytest
from numba import njit
from scipy import stats

from vcapp import _random, _random_arrays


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
def bulk_normals(key, blocks, streams, count):
    out = np.empty((blocks, streams, count))
    for block in range(blocks):
        for stream in range(streams):
            _random_arrays.fill_normal(_random.seed(key, block, stream), out[block, stream])
    return out


@njit
def bulk_uniforms(key, count):
    out = np.empty(count)
    _random_arrays.fill_uniform(_random.seed(key, 0, 0), out)
    return out


@njit
def words(key, count):
    stream = _random.seed(key, 0, 0)
    steps = np.arange(count).astype(np.uint64) * _random.GOLDEN
    return np.array([_random.scramble(stream[0] + step, stream[1]) for step in steps])


both_generators = pytest.mark.parametrize("normals", [normals, bulk_normals], ids=["one", "bulk"])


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


@both_generators
def test_normal_numbers_are_normal_into_the_tails(normals):
    assert chi_square_p(normals(_random.new_key(1), 2500, 1, 4096).ravel(), stats.norm()) > 1e-3


@pytest.mark.parametrize("shape", [1, 2, 17, 5000])
def test_gamma_numbers(shape):
    values = gammas(_random.new_key(2), shape, 5_000_000)
    assert chi_square_p(values, stats.gamma(shape)) > 1e-3


@both_generators
def test_neighbouring_blocks_streams_and_draws_are_independent(normals):
    z = normals(_random.new_key(3), 200_000, 2, 2)
    assert stats.kstest(z[:, 0, 0], "norm").pvalue > 1e-3
    for other in z[1:, 0, 0], z[:-1, 1, 0], z[:-1, 0, 1], z[1:, 1, 0]:
        cells = [np.floor(8 * stats.norm.cdf(x)) for x in (z[:-1, 0, 0], other)]
        assert stats.chi2_contingency(stats.contingency.crosstab(*cells).count).pvalue > 1e-3


def test_the_series_give_the_box_muller_transform_to_rounding():
    key = _random.new_key(4)
    first, second = words(key, 2**20).reshape(-1, 2).T
    radius = np.sqrt(-2 * np.log((first >> np.uint64(1) | np.uint64(1)) * 2.0**-63))
    expected = radius * np.exp(2j * np.pi * second.view(np.int64) * 2.0**-64)
    found = bulk_normals(key, 1, 1, 2**20).ravel()
    np.testing.assert_allclose(found, expected.view(np.float64), rtol=0, atol=1e-14)


def test_bulk_numbers_have_no_period_and_no_link_to_each_other():
    key, count = _random.new_key(5), 2**22
    z, u = bulk_normals(key, 1, 1, count).ravel(), bulk_uniforms(key, count)
    assert chi_square_p(u, stats.uniform()) > 1e-3
    for white in z, stats.norm.ppf(u), (z * z - 1) / np.sqrt(2):
        assert chi_square_p(np.abs(np.fft.rfft(white)[1:-1]) ** 2 / count, stats.expon()) > 1e-3
    cells = np.histogram2d(stats.norm.cdf(z), u, 64, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3
