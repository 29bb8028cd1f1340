"""The block filter: its memory, its restarts, and its layout."""

import numpy as np
import pytest

from vcapp import VARMA
from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp.varma._panel import PANEL, to_panels
from vcapp.varma.state_space import square_root


@pytest.mark.parametrize("pole", [0.5, 0.99, 0.999, -0.9997, 0.9999, 1 - 1e-7])
def test_the_memory_lasts_until_the_start_is_lost_in_rounding(pole):
    blocks = np.ceil(np.log(1e-15) / np.log(abs(pole)) / BLOCK)
    assert VARMA([pole], [], 1).block_filter.memory == blocks


def test_the_memory_does_not_depend_on_units():
    ar, units = np.array([[0.999, 0.01], [0, 0.999]]), np.array([1e6, 1e-6])
    scaled = VARMA([ar * units[:, None] / units], [], np.diag(units**2))
    assert scaled.block_filter.memory == VARMA([ar], [], np.eye(2)).block_filter.memory
    assert VARMA([], [], 1).block_filter.memory == 0


@pytest.mark.parametrize(("k", "p"), [(1, 1), (2, 1), (3, 2), (1, 32), (3, 11), (33, 1)])
def test_a_restart_finds_the_latest_values_of_the_sample(k, p):
    ar = np.zeros((p, k, k))
    ar[-1] = 0.99**p * np.eye(k)
    block_filter, key = VARMA(ar, [], np.eye(k)).block_filter, new_key(0)
    sample = block_filter.simulate(key, 14 * BLOCK)
    for blocks in [1], [2, 2, 13], [12, 14]:
        expected = [sample[block * BLOCK - p : block * BLOCK].ravel() for block in blocks]
        np.testing.assert_allclose(block_filter.states(key, blocks), expected, atol=1e-10)


@pytest.mark.parametrize("rows", [1, PANEL, PANEL + 1])
def test_panels_hold_the_matrix_and_start_on_a_cache_line(rows):
    matrix = np.arange(3.0 * rows).reshape(rows, 3)
    for panels in [to_panels(matrix) for _ in range(8)]:
        assert panels.ctypes.data % 64 == 0
        assert len(panels) == np.ceil(rows / PANEL)
        np.testing.assert_array_equal(np.hstack(list(panels)).T[:rows], matrix)


def test_the_root_of_a_singular_covariance_with_unequal_scales():
    factor = np.array([[1e-8, 0], [0, 0], [3e7, 4e7], [1, 2]])
    root = square_root(factor @ factor.T)
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, rtol=1e-9, atol=1e-30)


def test_a_variable_without_noise_of_its_own_gets_none_from_rounding():
    factor = 1e-12 * np.array([[1, 0], [0, 0], [3, 4], [1, 2]])
    ar = np.zeros((1, 4, 4))
    ar[0, 1, 0] = 1
    sample = VARMA(ar, [], factor @ factor.T).sample(100, rng=0)
    np.testing.assert_allclose(sample[1:, 1], sample[:-1, 0], atol=1e-18)


@pytest.mark.parametrize(
    ("poles", "kept"),
    [([0.9999, 0.5, 0.2], True), ([0.99, 0.98, 0.2], True), ([0.9999, 0.9998, 0.999], False)],
)
def test_only_a_form_that_would_blow_up_rounding_is_replaced(poles, kept):
    process = VARMA(-np.poly(poles)[1:], [], 1).state_space
    assert (process.well_conditioned is process) == kept
