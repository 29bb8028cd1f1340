import numpy as np
import pytest
from numba import njit
from scipy import stats

from vcapp._compiled import random_arrays, random_streams
from vcapp._compiled.random_arrays import LANES


@njit
def normals(key, blocks, streams, count):
    out = np.empty((blocks, streams, count))
    for block in range(blocks):
        for stream in range(streams):
            state = random_streams.seed(key, block, stream)
            for i in range(count):
                out[block, stream, i], state = random_streams.normal(state)
    return out


@njit
def bulk_normals(key, blocks, streams, count):
    out = np.empty((blocks, streams, count))
    for block in range(blocks):
        for stream in range(streams):
            random_arrays.fill_normal(random_streams.seed(key, block, stream), out[block, stream])
    return out


@njit
def bulk_uniforms(key, count):
    out = np.empty(count)
    random_arrays.fill_uniform(random_streams.seed(key, 0, 1), out)
    return out


@njit
def words(state, count):
    out = np.empty(count, np.uint64)
    for i in range(count):
        out[i], state = random_streams.next_word(state)
    return out


@njit
def edge_normals(key, layer, count):
    out, state = np.empty(count), random_streams.seed(key, 0, 0)
    for i in range(count):
        out[i], state = random_streams.normal_at_edge(np.uint64(layer), state)
    return out


both_generators = pytest.mark.parametrize("normals", [normals, bulk_normals], ids=["one", "bulk"])


@njit
def gammas(key, shape, count):
    out, state, d = np.empty(count), random_streams.seed(key, 0, 0), shape - 1 / 3
    for i in range(count):
        out[i], state = random_streams.gamma(d, 1 / np.sqrt(9 * d), state)
    return out * d


def chi_square_p(values, distribution):
    """Even cells in the body, and ever smaller ones down to 1e-6 in both tails."""
    tail = np.geomspace(1e-6, 1e-3, 10)
    levels = np.concatenate([[0], tail, np.linspace(0.002, 0.998, 499), 1 - tail[::-1], [1]])
    counts = np.histogram(values, distribution.ppf(levels))[0]
    return stats.chisquare(counts, np.diff(levels) * len(values)).pvalue


def test_the_ziggurat_layers_have_equal_areas():
    edges, heights = random_streams.EDGES, random_streams._HEIGHTS
    np.testing.assert_allclose(edges[1:-1] * np.diff(heights[1:]), edges[0] * heights[1], rtol=1e-8)


@both_generators
def test_normal_numbers_are_normal_into_the_tails(normals):
    assert (
        chi_square_p(normals(random_streams.new_key(1), 2500, 1, 4096).ravel(), stats.norm()) > 1e-3
    )


@pytest.mark.parametrize("shape", [1, 2, 17, 5000])
def test_gamma_numbers(shape):
    values = gammas(random_streams.new_key(2), shape, 5_000_000)
    assert chi_square_p(values, stats.gamma(shape)) > 1e-3


@both_generators
def test_neighbouring_blocks_streams_and_draws_are_independent(normals):
    z = normals(random_streams.new_key(3), 200_000, 2, 2 * LANES)
    assert stats.kstest(z[:, 0, 0], "norm").pvalue > 1e-3
    for other in z[1:, 0, 0], z[:-1, 1, 0], z[:-1, 0, 1], z[:-1, 0, LANES], z[1:, 1, 0]:
        cells = [np.floor(8 * stats.norm.cdf(x)) for x in (z[:-1, 0, 0], other)]
        assert stats.chi2_contingency(stats.contingency.crosstab(*cells).count).pvalue > 1e-3


def test_the_generator_gives_the_published_words():
    found = words(tuple(np.arange(1, 5, dtype=np.uint64)), 4)
    assert found.tolist() == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_each_lane_is_that_generator():
    key = random_streams.new_key(4)
    seeds = njit(lambda key: random_arrays.lane_seeds(random_streams.seed(key, 0, 1))[0])(
        key
    ).reshape(4, -1)
    expected = np.column_stack([words(tuple(state), 100) for state in seeds.T]) * 2.0**-64
    np.testing.assert_allclose(bulk_uniforms(key, 100 * LANES), expected.ravel(), 0, 2.0**-52)


def test_the_ziggurats_tail():
    values, start = edge_normals(random_streams.new_key(6), 0, 200_000), random_streams.EDGES[1]
    assert stats.kstest(np.abs(values), stats.truncnorm(start, np.inf).cdf).pvalue > 1e-3
    assert stats.binomtest(np.count_nonzero(values > 0), len(values)).pvalue > 1e-3


def test_the_ziggurats_top():
    """A point there is under the curve by the ratio of the areas, or else it is drawn anew."""
    edge, floor = random_streams.EDGES[-2], random_streams._HEIGHTS[-2]

    def below(x):
        inner = np.clip(x, -edge, edge)
        area = np.sqrt(2 * np.pi) * (stats.norm.cdf(inner) - stats.norm.cdf(-edge))
        return (area - floor * (inner + edge)) / (2 * edge * (1 - floor))

    values = edge_normals(random_streams.new_key(7), random_streams.LAYERS - 1, 200_000)
    found = stats.kstest(values, lambda x: below(x) + (1 - below(edge)) * stats.norm.cdf(x))
    assert found.pvalue > 1e-3


def test_bulk_numbers_have_no_period_and_no_link_to_each_other():
    key, count = random_streams.new_key(5), 2**22
    z, u = bulk_normals(key, 1, 1, count).ravel(), bulk_uniforms(key, count)
    assert chi_square_p(u, stats.uniform()) > 1e-3
    for white in z, stats.norm.ppf(u), (z * z - 1) / np.sqrt(2):
        assert chi_square_p(np.abs(np.fft.rfft(white)[1:-1]) ** 2 / count, stats.expon()) > 1e-3
    cells = np.histogram2d(stats.norm.cdf(z), u, 64, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3
