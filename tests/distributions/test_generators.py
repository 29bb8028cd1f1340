import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from vcapp import DiscretePhaseType, HyperErlang, InputError, PhaseType
from vcapp.distributions import forms
from vcapp.distributions import generators as gen

ANY = {"inversion", "acceptance_rejection", "play", "count", "fe_diagonal"}
BLOCKS = [(3, 2, 0.4), (2, 1, 0.1)]
EXAMPLE_3_6 = HyperErlang([0.1, 0.9], [2, 3], [1, 2])
CLASSES = {
    "general": (PhaseType([0.3, 0.7, 0], [[-3, 2, 0.5], [1, -2, 1], [4, 0, -5]]), ANY),
    "monocyclic": (forms.fe_diagonal([0.5, 0.1, 0, 0.3, 0.1], BLOCKS), ANY),
    "acyclic": (forms.coxian([3, 1, 0.4], [0.7, 0.4]), ANY | {"simple_play"}),
    "stiff": (forms.bidiagonal([0.5, 0.5], [1e-4, 1e4]), ANY | {"simple_play"}),
    "hfed": (forms.hyper_feedback_erlang([0.3, 0, 0.1, 0.6, 0], BLOCKS), ANY | {"hfed", "ehfed"}),
    "ehfed": (forms.hyper_feedback_erlang(np.full(8, 1 / 8), BLOCKS, [2, 1]), ANY | {"ehfed"}),
    "hyper-erlang": (EXAMPLE_3_6, set(gen.GENERATORS)),
}


def assert_fits(values, distribution):
    """Chi-square on 25 cells of equal probability and two thin tails."""
    levels = np.r_[0, 0.002, np.arange(1, 25) / 25, 0.998, 1]
    seen = np.histogram(distribution.cdf(values), levels)[0]
    assert stats.chisquare(seen, np.diff(levels) * len(values)).pvalue > 1e-4


@pytest.mark.parametrize("name", CLASSES)
def test_each_generator_fits_and_counts_what_the_model_says(name):
    distribution, methods = CLASSES[name]
    assert set(gen.cost_table(distribution).index) == methods
    assert_fits(distribution.rvs(8000, rng=1), distribution)
    for method in sorted(methods):
        assert_fits(gen.generate(distribution, 8000, method, rng=2), distribution)
        counted = np.array([gen.counted_cost(distribution, 500, method, rng) for rng in range(8)])
        error = counted.std(axis=0, ddof=1) / np.sqrt(8)
        assert (
            abs(counted.mean(axis=0) - gen.cost(distribution, method)) <= 6 * error + 1e-9
        ).all()


@pytest.mark.parametrize(
    "canonical, method, worst, mean",
    [
        (False, "play", (7, 3), (6.8, 2.9)),
        (True, "play", (11, 5), (7.075, 3.0375)),
        (False, "count", (7, 5), (6.8, 5)),
        (True, "count", (11, 5), (7.075, 5)),
        (True, "fe_diagonal", (8, 6), (5.0875, 3.15)),
        (True, "simple_play", (6, 5), (4.0375, 3.0375)),
        (False, "hfed", (5, 3), (4.9, 3)),
        (False, "ehfed", (5, 3), (4.9, 3)),
        (False, "simple_count", (4, 1), (3.9, 1)),
    ],
)
def test_table_3_1(canonical, method, worst, mean):
    form = forms.to_canonical(EXAMPLE_3_6) if canonical else EXAMPLE_3_6
    assert_allclose(gen.cost(form, method, worst=True)[:2], worst)
    assert_allclose(gen.cost(form, method)[:2], mean)
    assert gen.cost(form, "inversion", accuracy=1e-6) == (1, 0, 95)


def test_rejection_draws_from_a_signed_form_and_refuses_a_negative_density():
    signed = forms.SignedForm([2, -1], [[-1, 0], [0, -2]])
    assert_fits(
        gen.generate(signed, 8000, "acceptance_rejection", 0), forms.hypoexponential([1, 2])
    )
    with pytest.raises(InputError, match="no distribution"):
        gen.generate(signed._replace(alpha=[3, -2]), 1000, "acceptance_rejection", 0)


def test_a_long_erlang_product_does_not_underflow():
    long = forms.erlang(3000, 1)
    assert_fits(gen.generate(long, 2000, "simple_count", 0), long)


@pytest.mark.parametrize(
    "distribution",
    [
        PhaseType([1], [[-1]]),
        forms.hypoexponential([1] * 12 + [2] * 12),
        forms.feedback_erlang(5, 1, 0.9),
        PhaseType([1, 0], [[-1e6, 1e6], [2e6, -2e6 - 1]]),
    ],
)
def test_rvs_is_right_whichever_generator_it_picks(distribution):
    values = distribution.rvs(40_000, rng=0)
    assert_fits(values, distribution)
    assert (pickle.loads(pickle.dumps(distribution)).rvs(40_000, rng=0) == values).all()


def test_the_walk_has_an_exponential_far_tail_and_whole_steps():
    values = PhaseType([1], [[-1]]).rvs(2_000_000, rng=0)
    edges = np.r_[np.linspace(0, 11, 111), np.inf]
    expected = -np.diff(np.exp(-edges)) * len(values)
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 1e-4
    steps = DiscretePhaseType([0.5, 0.5], [[0.0, 0.8], [0.3, 0.5]])
    seen = np.bincount(np.minimum(steps.rvs(50_000, rng=0), 15))[1:]
    shares = np.r_[steps.pmf(np.arange(1, 15)), steps.sf(14)]
    assert stats.chisquare(seen, shares * 50_000).pvalue > 1e-4


@pytest.mark.parametrize("method", ["auto", "bubble_sort", "find_markovian", "exhaustive"])
@pytest.mark.parametrize(
    "alpha, before, after",
    [
        ([1, 0, 0, 0], 4, 4),
        ([0.7, 0.15, 0.09, 0.06], 3.49, 2.8),
        ([0.5, 0.4, 0.05, 0.05], 3.35, 2.7),
    ],
)
def test_the_examples_of_section_4_1_2(method, alpha, before, after):
    line = forms.bidiagonal(alpha, [1, 2, 3, 4])
    assert_allclose(gen.cost(line, "simple_play").logarithms, before)
    assert_allclose(gen.cost(gen.reorder(line, method), "simple_play").logarithms, after)


def test_example_4_2_1():
    blocks = [(1, 0.1, 0), (3, 1.5, 0.5), (3, 1, 0)]
    first = forms.fe_diagonal([0.09, 0.1, 0.3, 0.31, 0.1, 0.1, 0], blocks)
    second = forms.fe_diagonal([0.09, 0.1, 0.3, 0.31, 0.2, 0, 0], blocks)
    printed = [0.09, 0.0492593, 0.426667, 0.315556, 0.118519, 0, 0]
    assert_allclose(gen.swap_blocks(second, 1).alpha, printed, atol=1e-6)
    assert_allclose(gen.cost(gen.reorder(first), "fe_diagonal").logarithms, 5.64778, atol=1e-5)
    assert_allclose(gen.cost(gen.reorder(second), "fe_diagonal").logarithms, 5.67)
    for heuristic in "eigenvalue", "mean", "exit_rate", "determinant":
        logs = gen.cost(
            gen.reorder(first, "bubble_sort", heuristic=heuristic), "fe_diagonal"
        ).logarithms
        assert_allclose(logs, 5.67 if heuristic == "determinant" else 5.64778, atol=1e-5)


@settings(max_examples=8)
@given(
    st.integers(0, 10**6), st.booleans(), st.sampled_from(["auto", "bubble_sort", "find_markovian"])
)
def test_reordering_keeps_the_distribution(random_chain, assert_same, seed, cyclic, method):
    original, generator = random_chain(seed, cyclic), "fe_diagonal" if cyclic else "simple_play"
    line = forms.to_monocyclic(original)
    form = gen.reorder(line, method)
    assert_same(form, original, 1e-9)
    assert gen.cost(form, generator).logarithms <= gen.cost(line, generator).logarithms + 1e-9


def test_refusals():
    with pytest.raises(InputError, match="acyclic"):
        gen.generate(CLASSES["general"][0], 1, "simple_play")
    with pytest.raises(InputError, match="use 'fe_diagonal' or 'play'"):
        gen.generate(CLASSES["acyclic"][0], 1, "hfed")
    with pytest.raises(InputError, match="at most 8 blocks"):
        gen.reorder(forms.hypoexponential(np.arange(1, 10)), "exhaustive")
