import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from vcapp import DiscretePhaseType, HyperErlang, InputError, PhaseType
from vcapp.distributions import Discrete, forms

SEEDS = st.integers(0, 10**6)
CYCLIC = PhaseType([0.3, 0.7, 0], [[-3, 2, 0.5], [1, -2, 1], [4, 0, -5]])
STEPS = DiscretePhaseType([0.6, 0.4, 0], [[0.5, 0.2, 0.1], [0, 0.9, 0.1], [0, 0, 0.2]])
SIGNED = forms.SignedForm(
    [1.1, -0.3, 0.2, 0], [[-1, 1, 0, 0], [0, -2, 2, 0], [0, 0, -2, 2], [0, 0.1, 0, -2]]
)


@settings(max_examples=8)
@given(SEEDS)
def test_acyclic_conversions_keep_the_distribution(random_chain, assert_same, seed):
    original = random_chain(seed)
    order = np.random.default_rng(seed).permutation(original.states)
    mixed = PhaseType(original.alpha[order], original.generator[np.ix_(order, order)])
    assert not np.tril(forms.to_triangular(mixed).generator, -1).any()
    assert "canonical" in forms.forms_of(forms.to_canonical(mixed))
    assert "coxian" in forms.forms_of(forms.to_coxian(mixed))
    assert_same(forms.to_triangular(mixed), original)
    for name in "series", "A", "B":
        assert_same(forms.to_canonical(mixed, name), original)


@settings(max_examples=10)
@given(SEEDS)
def test_the_monocyclic_form_keeps_a_cyclic_distribution(random_chain, assert_same, seed):
    original = random_chain(seed, cyclic=True)
    form = forms.to_monocyclic(original)
    assert "monocyclic" in forms.forms_of(form)
    assert_same(form, original, 1e-9)


@settings(max_examples=8)
@given(SEEDS)
def test_a_hyperexponential_form_is_found_again(random_chain, assert_same, seed):
    rates = -np.diag(random_chain(seed).generator)
    original = forms.hyperexponential(np.random.default_rng(seed).dirichlet(0 * rates + 1), rates)
    assert_same(forms.to_hyperexponential(forms.to_canonical(original)), original)


def test_the_canonical_form_of_the_thesis_section_3_6():
    form = forms.to_canonical(HyperErlang([0.1, 0.9], [2, 3], [1, 2]))
    assert_allclose(form.alpha, [0.0125, 0.0375, 0.925, 0.025, 0], atol=1e-15)
    assert forms.blocks_of(form) == [[(2, 1, 0), (3, 2, 0)]]


def test_example_2_4_1():
    assert_allclose(forms.markovian(SIGNED, rate=5).alpha, [0.88, 0.04, 0, 0.08, 0], atol=1e-15)
    assert forms.equivalent(forms.markovian(SIGNED), forms.markovian(SIGNED, rate=6))


@pytest.mark.parametrize("name", ["series", "A", "B"])
def test_discrete_canonical_forms(name):
    k = np.arange(1, 80)
    assert_allclose(forms.to_canonical(STEPS, name).pmf(k), STEPS.pmf(k), rtol=1e-12)


def test_a_feedback_erlang_block_has_the_eigenvalues_of_lemma_2_3_4():
    found = np.linalg.eigvals(forms.feedback_erlang(5, 2, 0.3).generator)
    expected = -2 * (1 - 0.3**0.2 * np.exp(2j * np.pi * np.arange(5) / 5))
    assert np.abs(found[:, None] - expected).min(axis=0).max() < 1e-12


def test_forms_are_recognised():
    blocks = [(3, 2, 0.4), (2, 1, 0.1)]
    assert forms.forms_of(CYCLIC) == set()
    assert forms.forms_of(forms.hypoexponential([2, 1])) == {
        "acyclic",
        "coxian",
        "bidiagonal",
        "fe_diagonal",
    }
    extended = forms.hyper_feedback_erlang(np.full(8, 1 / 8), blocks, [2, 1])
    assert forms.forms_of(extended) == {"extended_hyper_feedback_erlang"}
    assert "hyperexponential" in forms.forms_of(forms.hyperexponential([0.5, 0.5], [1, 2]))


def test_equivalence_sees_a_small_change_and_a_far_tail():
    assert forms.equivalent(forms.erlang(3, 2), stats.gamma(3, scale=0.5))
    assert not forms.equivalent(forms.erlang(3, 2), forms.erlang(3, 2 + 1e-6))
    assert not forms.equivalent(forms.exponential(1), forms.hyperexponential([1, 1e-14], [1, 1e-4]))


@pytest.mark.parametrize(
    "a, b",
    [(CYCLIC, forms.erlang(2, 3)), (STEPS, DiscretePhaseType([1, 0], [[0.1, 0.8], [0.3, 0]]))],
)
def test_closure(a, b):
    x = np.arange(1.0, 9)
    assert_allclose(forms.mixture([a, b], [0.2, 0.8]).sf(x), 0.2 * a.sf(x) + 0.8 * b.sf(x))
    assert_allclose(forms.minimum(a, b, a).sf(x), a.sf(x) ** 2 * b.sf(x))
    assert_allclose(forms.maximum(a, b).cdf(x), a.cdf(x) * b.cdf(x))
    total = forms.convolution(a, b)
    if a.integer:
        assert_allclose(total.pmf(x + 1), np.convolve(a.pmf(x), b.pmf(x))[:8])
    else:
        assert_allclose(total.laplace(x), a.laplace(x) * b.laplace(x))


@pytest.mark.parametrize("distribution", [CYCLIC, HyperErlang([0.4, 0.6], [1, 7], [2, 3])])
def test_transform_and_hazard(distribution):
    for s in 0.0, 0.7, -0.1:
        expected = integrate.quad(lambda x, s=s: np.exp(-s * x) * distribution.pdf(x), 0, 300)[0]
        assert_allclose(distribution.laplace(s), expected, rtol=1e-8)
    assert distribution.laplace(-50) == np.inf
    assert_allclose(distribution.laplace(1e-6j).imag, -1e-6 * distribution.mean())
    x = np.array([0, 0.5, 3, 40])
    assert_allclose(distribution.hazard(x), distribution.pdf(x) / distribution.sf(x))
    dense = PhaseType(distribution.alpha, distribution.generator)
    decay = -np.linalg.eigvals(dense.generator).real.max()
    assert_allclose([distribution.hazard(1e4), dense.hazard(1e4)], decay, rtol=1e-6)


def test_the_hazard_of_an_erlang_distribution_where_its_tail_underflows():
    assert_allclose(forms.erlang(3, 1).hazard(2000), 1 / (1 + 2 / 2000 + 2 / 2000**2), rtol=1e-11)
    assert_allclose(DiscretePhaseType([1], [[0.75]]).hazard([1, 9]), 0.25)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # it needs np.matrix
def test_densities_and_moments_agree_with_line_solver(random_chain):
    butools = pytest.importorskip("line_solver.lib.thirdparty.butools.ph")
    for form in forms.to_coxian(random_chain(1)), forms.to_monocyclic(random_chain(2, cyclic=True)):
        alpha, generator = np.matrix(form.alpha), np.matrix(form.generator)
        x = form.mean() * np.array([0.1, 1, 3])
        assert_allclose(form.pdf(x), np.ravel(butools.PdfFromPH(alpha, generator, x)), rtol=1e-6)
        theirs = butools.MomentsFromPH(alpha, generator, 3)
        assert_allclose([form.moment(k) for k in (1, 2, 3)], np.ravel(theirs), rtol=1e-7)


def test_the_drawing_has_a_circle_for_each_phase_and_an_arrow_for_each_move():
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    ax = forms.plot_phases(CYCLIC, Figure().add_subplot())
    assert sum(isinstance(patch, Circle) for patch in ax.patches) == 4
    assert len(ax.patches) == 4 + 7 + 2
    assert {"0.3", "0.7", "0.667", "5"} <= {text.get_text() for text in ax.texts}


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: forms.to_canonical(CYCLIC), "acyclic.*at most once"),
        (lambda: forms.to_monocyclic(CYCLIC, most_states=2), "the bound is 2"),
        (lambda: forms.to_hyperexponential(forms.erlang(2, 1)), "0.5, and would have to be 1"),
        (lambda: forms.maximum(forms.erlang(80, 1), forms.erlang(80, 1)), "6,560.*5,000"),
        (lambda: forms.to_canonical(forms.erlang(1200, 1)), "bound is 1,000"),
        (lambda: forms.convolution(CYCLIC, STEPS), "all continuous or all discrete"),
        (lambda: forms.to_canonical(Discrete([1, 5], [0.5, 0.5])), "list of values"),
        (lambda: forms.to_coxian(stats.expon()), "needs a phase-type"),
        (lambda: forms.coxian([1, 2], [1.5]), "probabilities"),
        (lambda: forms.feedback_erlang(3, 1, 1), r"must be in \[0, 1\)"),
        (lambda: forms.fe_diagonal([1], [(2, 1, 0)]), "2 phases"),
        (lambda: forms.markovian(([2, -1], [[-2, 0], [0, -1]]), most_states=20), "at most 20"),
    ],
)
def test_refusals_name_the_bound(call, message):
    with pytest.raises(InputError, match=message):
        call()
