import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import vcapp
from vcapp import DiscretePhaseType, FitWarning, HyperErlang, InputError, fit_distribution
from vcapp.cli import main
from vcapp.distributions import compare_fits, forms, from_moments, summarise
from vcapp.distributions.fitters.chains.likelihood import Grid, Likelihood, PhaseLine


def moments(distribution, count):
    return [distribution.moment(k + 1) for k in range(count)]


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_three_moments_need_no_more_states_than_their_source(random_chain, seed):
    source = random_chain(seed)
    for count in 2, 3:
        found = from_moments(moments(source, count))
        assert found.states <= source.states
        assert_allclose(moments(found, count), moments(source, count), rtol=1e-8)


@pytest.mark.parametrize("second, third", [(1.2, 1.8), (1.4, 2.4), (1.1, 30), (3, 10), (9, 900)])
def test_the_size_is_that_of_line_solvers_minimal_match(second, third):
    butools = pytest.importorskip("line_solver.lib.thirdparty.butools.ph")
    alpha, _ = butools.APHFrom3Moments([1, second, third])
    assert from_moments([1, second, third]).states == np.size(alpha)


def test_more_moments_by_least_squares():
    wanted = moments(forms.bidiagonal([0.1, 0.5, 0.4], [0.2, 1, 5]), 5)
    assert_allclose(moments(from_moments(wanted, states=3), 5), wanted, rtol=1e-6)
    assert from_moments(wanted).states == 3
    with pytest.warns(FitWarning, match="missed by"):
        from_moments(np.exp(np.arange(1, 6) ** 2 / 2), states=2)


@pytest.mark.parametrize(
    "wanted, states, message",
    [
        ([-1], None, "above 0"),
        ([2, 3], None, "above 4"),
        ([1, 2, 3.9], None, "above 4"),
        ([1, 2, 6, 10], None, "above 20"),
        ([1, 1.1], 5, "at least 1/5"),
        ([1, 3], 1, "1 state"),
        ([1, 3, 10], 2, "at least 4.5"),
        ([1, 1.6, 50], 2, "at most 2.2"),
    ],
)
def test_impossible_moments_name_the_bound(wanted, states, message):
    with pytest.raises(InputError, match=message):
        from_moments(wanted, states)


def test_moments_of_a_family_and_of_whole_numbers_with_zeros():
    family = stats.weibull_min(0.7)
    assert_allclose(moments(fit_distribution(family, "moments"), 3), moments(family, 3))
    values = np.random.default_rng(0).lognormal(1, 0.8, 5000).round()
    own = [np.mean(values**k) for k in (1, 2, 3)]
    assert_allclose(moments(fit_distribution(values, "moments"), 3), own, rtol=1e-4)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_e_step_gives_the_likelihood_and_its_gradient(discrete):
    values, limits = np.array([1.0, 2, 3, 8, 40]), np.array([2.0, 16])
    ended, passed = (summarise(x if discrete else x / 7) for x in (values, limits))
    grid = Grid.of(ended, passed, 0.0, 12, discrete)
    start, rates = np.array([0.4, 0.1, 0.2, 0.3]), np.array([0.3, 0.8])
    likelihood = Likelihood(grid, PhaseLine(np.array([3, 1]), start, rates, np.array([0.3, 0])))
    score, _, (time, moves, _, _) = likelihood.expect(start, rates, np.array([0.3, 0]))

    def exact(rates):
        line = forms.fe_diagonal(start, [(3, rates[0], 0.3), (1, rates[1], 0)])
        if discrete:
            line = DiscretePhaseType(start, line.generator + np.eye(4))
        logs = line._log_likelihood(ended.means / grid.unit)
        return (logs.sum() + np.log(line.sf(passed.means / grid.unit)).sum()) / 7

    assert_allclose(score, exact(rates), rtol=1e-7)
    slopes = [(exact(rates + h) - exact(rates - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose((moves / rates - time) / (1 - discrete * rates), slopes, rtol=1e-5)


@pytest.mark.parametrize("states, goal", [(5, -847_551), (10, -822_526)])
def test_acyclic_reaches_the_likelihoods_on_bellcore(traces, states, goal):
    values, counts = np.unique(np.loadtxt(traces / "bellcore-gaps.txt.gz"), return_counts=True)
    values /= np.average(values, weights=counts)
    fit = fit_distribution(values, "acyclic", states, weights=counts)
    assert fit.states == states
    assert fit.logpdf(values) @ counts >= goal


@pytest.mark.parametrize(
    "truth",
    [
        forms.bidiagonal([0.2, 0.5, 0.3], [1e-4, 1, 1e4]),
        DiscretePhaseType([0.3, 0.7, 0], [[0.95, 0.05, 0], [0, 0.5, 0.5], [0, 0, 0.3]]),
    ],
)
def test_acyclic_is_at_least_as_likely_as_the_truth(truth):
    values = truth.rvs(5000, rng=0)
    fit = fit_distribution(values, "acyclic", 3)
    assert type(fit) is type(truth)
    assert -0.01 < (fit._log_likelihood(values) - truth._log_likelihood(values)).sum() < 12
    assert_allclose(fit.mean(), values.mean(), rtol=1e-6)


def test_monocyclic_recovers_a_cyclic_distribution():
    fit = fit_distribution(forms.feedback_erlang(6, 6, 0.5).rvs(50_000, rng=1), "monocyclic", 6)
    assert_allclose(forms.blocks_of(fit), [[(6, 6, 0.5)]], rtol=0.03)
    assert fit.alpha[0] > 0.98


@pytest.mark.parametrize("method", ["hyper_erlang", "acyclic", "monocyclic"])
def test_timeouts_do_not_shorten_the_fit(method):
    truth = HyperErlang([0.6, 0.4], [2, 1], [4, 0.25])
    values = truth.rvs(20_000, rng=0)
    seen, late = np.minimum(values, 4), values > 4
    fit = fit_distribution(seen, method, 3, censored=late)
    assert_allclose(fit.mean(), truth.mean(), rtol=0.06)
    ours, true = (d.logpdf(seen[~late]).sum() + late.sum() * np.log(d.sf(4)) for d in (fit, truth))
    assert ours > true - 0.5
    one = fit_distribution(seen, method, 1, censored=late)
    assert_allclose(one.mean(), seen.sum() / (~late).sum(), rtol=1e-4)


@pytest.mark.parametrize("method", ["auto", "moments", "cluster", "acyclic", "empirical", "gamma"])
def test_weights_are_counts_and_a_distribution_stands_for_its_values(method):
    rng, states = np.random.default_rng(0), 3 if method == "acyclic" else None
    values, counts = rng.gamma(2, size=400), rng.integers(0, 4, 400)
    weighted = fit_distribution(values, method, states, weights=counts)
    repeated = fit_distribution(np.repeat(values, counts), method, states)
    assert_allclose(weighted.cdf(values), repeated.cdf(values), atol=1e-4)
    shares = fit_distribution(values, method, states, weights=counts / 7)
    assert_allclose(shares.mean(), np.average(values, weights=counts), rtol=1e-4)
    fit = fit_distribution(stats.gamma(2), method, states)
    assert_allclose(fit.cdf(values), stats.gamma(2).cdf(values), atol=0.01)


def test_cluster_resolves_the_peaks_of_azures_prompts(traces, ks):
    values = vcapp.read_trace(traces / "azure-llm-conv.csv")["ContextTokens"].values
    fit = fit_distribution(values, "cluster")
    assert ks(fit, values) < 0.007
    edges = np.arange(-0.5, 4500, 25)
    seen = np.histogram(values, edges)[0] / len(values)
    tallest = np.argsort(seen)[-10:]
    assert_allclose(np.diff(fit.cdf(edges))[tallest], seen[tallest], rtol=0.15)


@pytest.mark.parametrize("refinement", ["probabilistic", "density", None])
@pytest.mark.parametrize("branches", ["erlang", "exponential_erlang", "feedback_erlang"])
def test_cluster_finds_two_humps_from_given_centres(branches, refinement, ks):
    values = HyperErlang([0.3, 0.7], [6, 12], [6, 1]).rvs(5000, rng=0)
    options = {"centres": [2, 8], "branches": branches, "refinement": refinement}
    assert ks(fit_distribution(values, "cluster", **options), values) < 0.02
    assert fit_distribution(values, "cluster", 8, **options).states <= 8


def test_finer_segments_fit_better(ks):
    values = np.random.default_rng(0).lognormal(size=5000)
    coarse, fine = (fit_distribution(values, "segments", variation=v) for v in (0.8, 0.1))
    assert ks(fine, values) < min(ks(coarse, values), 0.02)
    assert_allclose(fine.mean(), values.mean())


def test_the_table_of_measures():
    values = np.random.default_rng(0).gamma(2, size=20_000)
    table = compare_fits(values, {"wrong": forms.exponential(0.5), "right": "gamma"})
    wrong, true, other = table.loc["wrong"], stats.gamma(2), stats.expon(scale=2)
    assert_allclose(wrong.log_likelihood, other.logpdf(values).sum(), rtol=1e-9)
    assert_allclose(wrong.aic, 2 - 2 * wrong.log_likelihood)
    assert_allclose(wrong.variance_error, 4 / values.var() - 1)
    assert_allclose(wrong.third_moment_error, 16 / stats.moment(values, 3) - 1, rtol=1e-4)
    for column, f in ("cdf_area", "cdf"), ("density_area", "pdf"):
        area = integrate.quad(lambda x, f=f: abs(getattr(true, f)(x) - getattr(other, f)(x)), 0, 40)
        assert_allclose(wrong[column], area[0], rtol=0.07)
    assert table.bic.idxmin() == "right"


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("cluster", {"censored": [0, 0, 1]}, "it is for 'auto', 'hyper_erlang', 'acyclic'"),
        ("acyclic", {"centre": 1}, "no method has it"),
        ("acyclic", {"censored": [1, 1, 1]}, "some that ended"),
        ("acyclic", {"discrete": True}, "1, 2, ..."),
        ("acyclic", {"states": 65}, "bound is 64"),
        ("auto", {"weights": [1, 2]}, "lengths must agree"),
        ("auto", {"weights": [1, -2, 1]}, "negative"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(InputError, match=message):
        fit_distribution([0.5, 1, 4], method, **options)


@pytest.mark.parametrize(
    "method", ["moments", "cluster", "segments", "acyclic", "monocyclic", "empirical", "johnson"]
)
def test_each_method_runs_through_the_command_on_zeros_and_whole_numbers(traces, tmp_path, method):
    path, model = traces / "desktop.pcap", tmp_path / "model.json"
    states = ["--states", "4"] * (method in ("acyclic", "monocyclic"))
    command = ["fit", str(path), "-o", str(model), "--lags", "3", "--marginal", method, *states]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 0, result.output
    sample = vcapp.load(model).sample(5000, rng=0)
    assert sample["length"].dtype.kind == "i"
    assert sample["gap"].min() == 0


def test_an_outlier_whose_density_underflows_does_not_mislead_the_fit():
    values = np.r_[np.random.default_rng(0).exponential(size=100_000), 5000]
    assert_allclose(fit_distribution(values, "acyclic", 1).mean(), values.mean(), rtol=1e-6)
    assert_allclose(fit_distribution(stats.pareto(1.5), "acyclic", 3).mean(), 3, rtol=1e-3)
    assert_allclose(fit_distribution(stats.pareto(1.5), "segments").mean(), 3, rtol=1e-3)


def test_moments_of_an_almost_constant_column_fall_back_to_two():
    values = 3 + 1e-3 * np.random.default_rng(0).random(1000)
    with pytest.warns(FitWarning, match="two are matched"):
        fit = fit_distribution(values, "moments")
    assert_allclose([fit.mean(), fit.std()], [values.mean(), values.std()], rtol=1e-6)


def test_the_default_fit_loads_no_heavy_library_and_the_compiler_only_for_a_mixture():
    code = (
        "import sys, numpy; from vcapp.distributions import fit_distribution; "
        "fit_distribution(numpy.arange(999) % 7); assert 'numba' not in sys.modules; "
        "fit_distribution(numpy.arange(1, 999) ** 1.5); "
        "print([name for name in ('scipy.stats', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
