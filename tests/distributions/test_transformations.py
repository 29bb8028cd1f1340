from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from vcapp import DiscretePhaseType, HyperErlang, InputError, PhaseType
from vcapp.distributions import Discrete, ErlangMixture, as_distribution, forms, wider_forms
from vcapp.distributions import transformations as tf

SEEDS = st.integers(0, 10**6)
EXAMPLE_12 = forms.bidiagonal([3 / 32, 15 / 32, 7 / 16], [0.5, 1, 4])
EXAMPLE_13 = forms.bidiagonal([2 / 5, 19 / 40, 1 / 8], [1, 2, 4])
APPENDIX_D = {
    "exponential": forms.exponential(1),
    "erlang": forms.erlang(3, 2),
    "hypoexponential": forms.hypoexponential([1, 2, 5]),
    "hyper-erlang": HyperErlang([0.3, 0.7], [2, 3], [0.5, 4]),
    "canonical": EXAMPLE_13,
}


def series_range(distribution):
    """The correlations when the same uniform number, or its mirror, picks both series."""
    series = distribution.series()
    means, ends = series.means - distribution.mean(), np.cumsum(series.weights)
    starts = ends - series.weights
    overlap = np.minimum.outer(ends, 1 - starts) - np.maximum.outer(starts, 1 - ends)
    both = means @ np.maximum(overlap, 0) @ means, series.weights @ means**2
    return np.array(both) / distribution.var()


@pytest.mark.parametrize("name", APPENDIX_D)
def test_each_wider_form_widens_the_range_and_keeps_the_density(name):
    original = APPENDIX_D[name]
    x, found = np.linspace(0, 8 * original.mean(), 30), list(wider_forms(original))
    ranges = np.array([series_range(form) for form in (original, *found)])
    assert len(found) >= 11
    assert (np.diff(ranges[:, 1]) > 0).all()
    assert (np.diff(ranges[:, 0]) < 1e-15).all()
    assert ranges[-1, 0] < ranges[0, 0]
    assert ranges[-1, 1] > 0.75
    if len(original.series()) == 1:
        assert_allclose(ranges[0], 0, atol=1e-15)
    for form in found:
        assert_allclose(form.pdf(x), original.pdf(x), rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("name", APPENDIX_D)
def test_the_thesis_own_two_steps_in_turn(name, assert_same):
    form = original = APPENDIX_D[name]
    for _ in range(5):
        added = tf.add_phase(form)
        assert series_range(added)[1] > series_range(form)[1]
        form = forms.to_canonical(added)
        assert series_range(form)[1] >= series_range(added)[1] - 1e-14
        assert_same(form, original)


@pytest.mark.parametrize(
    "original",
    [
        ErlangMixture(HyperErlang([0.5, 0.5], [2, 1], [1, 0.1]), [0, 7], [0.1, 0.2], 0.5, True),
        DiscretePhaseType([0.5, 0.5], [[0.9, 0], [0, 0.6]]),
    ],
)
def test_wider_forms_of_whole_numbers(original):
    k, highest = np.arange(60), series_range(original)[1]
    for form in islice(wider_forms(original), 3):
        assert_allclose(form.pmf(k), original.pmf(k), rtol=1e-9)
        assert_allclose([form.mean(), form.var()], [original.mean(), original.var()], rtol=1e-8)
        assert series_range(form)[1] > highest
        highest = series_range(form)[1]


def test_no_wider_forms_where_there_are_no_phases_or_too_many():
    cyclic, listed = forms.feedback_erlang(3, 1, 0.5), Discrete([1, 2], [0.5, 0.5])
    for distribution in forms.erlang(5000, 1), cyclic, listed, as_distribution(stats.expon()):
        assert not list(wider_forms(distribution)) + list(wider_forms(distribution, process="map"))


@settings(max_examples=6)
@given(SEEDS, st.floats(0, 1))
def test_transformations_keep_the_distribution(random_chain, assert_same, seed, place):
    original = random_chain(seed)
    i, j = np.sort(np.random.default_rng(seed).choice(original.states, 2, replace=False))
    low, high = tf.step_bounds(original, i, j)
    for form in (
        tf.similarity_step(original, i, j, 0.99 * low + place * (high - 0.99 * low)),
        tf.clone_phase(original, i),
        tf.split_phase(original, i),
        tf.add_phase(original),
        tf.annealed(original, lowest=place < 0.5, steps=2000),
        *islice(wider_forms(original), 2),
    ):
        assert_same(form, original)
    two = random_chain(seed, states=2)
    assert_same(tf.optimal_two_phase(two), two)


@pytest.mark.parametrize("seed", range(4))
def test_the_range_is_that_of_the_linear_program_over_d1(seed):
    rng = np.random.default_rng(seed)
    moves = rng.random((4, 4)) * (1 - np.eye(4))
    alpha, d0 = rng.dirichlet(np.ones(4)), moves - np.diag(moves.sum(axis=1) + 3 * rng.random(4))
    distribution, m = PhaseType(alpha, d0), np.linalg.inv(-d0)
    joint = np.outer(alpha @ m @ m, m.sum(axis=1)).ravel()
    equations = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(alpha @ m, np.eye(4))])
    sums, found = np.r_[-d0.sum(axis=1), alpha], tf.lag1_range(distribution)
    for sign, end, d1 in (1, found.lowest, found.d1_lowest), (-1, found.highest, found.d1_highest):
        best = sign * optimize.linprog(sign * joint, A_eq=equations, b_eq=sums).fun
        assert_allclose(end, (best - distribution.mean() ** 2) / distribution.var(), atol=1e-8)
        assert_allclose(equations @ d1.ravel(), sums, atol=1e-13)
        assert_allclose(joint @ d1.ravel(), best, rtol=1e-8)
        assert d1.min() >= 0


def test_the_two_phase_examples_of_section_3():
    first = tf.optimal_two_phase(PhaseType([0.6, 0.4], [[-1, 0.5], [0, -2]]))
    assert_allclose(np.r_[first.alpha, first.generator[0, 1]], [0.9, 0.1, 0], atol=1e-14)
    second = tf.optimal_two_phase(PhaseType([0.6, 0.4], [[-1, 0.8], [0, -1.5]]))
    assert_allclose(np.r_[second.alpha, second.generator[0, 1]], [0.712, 0.288, 0.5955], atol=1e-4)
    assert tf.lag1_range(second).highest >= tf.lag1_range(tf.annealed(second)).highest - 1e-9


def test_example_12_becomes_hyperexponential():
    assert_allclose(forms.to_hyperexponential(EXAMPLE_12).weights, [3 / 14, 1 / 2, 4 / 14])
    split = tf.split_phase(forms.to_hyperexponential(EXAMPLE_12))
    assert_allclose(tf.lag1_range(split).highest, 0.21684, atol=1e-5)


@pytest.mark.parametrize(
    "original, states, printed",
    [
        (EXAMPLE_12, 3, 0.21429 - 5e-6),
        (EXAMPLE_12, 5, 0.33641),
        (EXAMPLE_13, 3, 0.0751),
        (EXAMPLE_13, 4, 0.0889),
        (EXAMPLE_13, 5, 0.18079),
        (forms.exponential(1), 3, 0.25 - 1e-12),
        (forms.exponential(1), 5, 0.28125 - 1e-12),
        (forms.erlang(2, 1), 5, 0.1),
    ],
)
def test_the_printed_correlations_are_reached(original, states, printed, assert_same):
    form = tf.widest_form(original, states)
    assert form.states <= states
    assert tf.lag1_range(form).highest >= printed
    assert_same(form, original)


def test_wider_forms_for_maps_and_for_negative_correlation():
    found = [
        tf.lag1_range(form).highest for form in islice(wider_forms(EXAMPLE_13, process="map"), 3)
    ]
    assert 0 < found[0] < found[1] < found[2]
    assert tf.lag1_range(tf.widest_form(EXAMPLE_13, lowest=True)).lowest < -0.05


def test_refusals():
    with pytest.raises(InputError, match=r"between .* and 0\.3"):
        tf.similarity_step(PhaseType([0.6, 0.4], [[-1, 0.5], [0, -2]]), 0, 1, 0.35)
    with pytest.raises(InputError, match="acyclic"):
        tf.widest_form(forms.feedback_erlang(3, 1, 0.5))
    with pytest.raises(InputError, match="at most 40"):
        tf.widest_form(EXAMPLE_12, 41)
    with pytest.raises(InputError, match="exactly 2 phases"):
        tf.optimal_two_phase(EXAMPLE_12)
