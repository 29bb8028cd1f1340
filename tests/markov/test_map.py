import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import vcapp
from vcapp import MAP, HyperErlang, InputError, PhaseType
from vcapp._compiled.random_streams import BLOCK, new_key


@pytest.mark.parametrize(
    ("d0", "d1", "message"),
    [
        ([[-1, 1]], [[1]], "square"),
        ([[-1]], np.eye(2), "shape"),
        ([[-1]], [[1.001]], r"row 0 of d0 \+ d1 sums to 0.001.*-1.001"),
        ([[-1, -1], [1, -2]], [[1, 1], [0, 1]], r"d0\[0, 1\] is -1"),
        ([[-1, 1], [1, -2]], [[1, -1], [0, 1]], r"d1\[0, 1\] is -1"),
        ([[np.nan]], [[1]], "finite"),
        (-np.eye(2), np.eye(2), "reducible"),
        ([[-1, 1], [1, -1]], np.zeros((2, 2)), "no events"),
        ([[-2, 1], [0, 0]], [[1, 0], [0, 0]], "no events"),
        ("fast", [[1]], "real numbers"),
    ],
)
def test_invalid_matrices_are_refused(d0, d1, message):
    with pytest.raises(InputError, match=message):
        MAP(d0, d1)


def test_printed_matrices_are_made_exact():
    model = MAP([[-1.0000001, 0.5], [0, -2]], [[0.5, 0], [1, 1]])
    assert (model.d0 + model.d1).sum(axis=1).tolist() == [0, 0]


def test_figures_follow_the_definitions(dense, figures, balance):
    found = figures(dense)
    assert dense.stationary == pytest.approx(balance(dense.d0 + dense.d1))
    assert dense.event_stationary @ dense.transitions == pytest.approx(dense.event_stationary)
    own = [dense.mean(), dense.scv(), dense.moment(3), *dense.correlation(2).values[1:, 0, 0]]
    assert own == pytest.approx(list(found.values()))
    assert dense.correlation([7]).dims == ("lag", "source", "target")
    assert dense.correlation([7]).values[1] == pytest.approx(dense.correlation(7).values[7])
    assert dense.correlation([10**15]).values[1].item() == 0


def test_joint_moments_are_those_of_a_sample(dense):
    gaps = dense.sample(2**20, rng=0).gap.values
    for first, second in (1, 2), (2, 1):
        exact = dense.joint_moment(first, second, 2).values.ravel()
        for lag in range(3):
            products = (gaps**first * np.roll(gaps, -lag) ** second).reshape(32, -1).mean(axis=1)
            assert abs(products.mean() - exact[lag]) < 4 * stats.sem(products)


def test_an_mmpp_has_the_known_dispersion():
    up, down, rates = 0.3, 0.1, (5.0, 1.0)
    model = MAP.mmpp([[-up, up], [down, -down]], rates)
    total = up + down
    limit = 2 * up * down * (rates[0] - rates[1]) ** 2 / total**3 / model.rate
    windows = np.array([1e-6, 0.1, 3, 1e3, 1e9])
    exact = 1 + limit * (1 + np.expm1(-total * windows) / (total * windows))
    assert model.is_mmpp and model.rate == pytest.approx(2)
    assert model.index_of_dispersion(windows) == pytest.approx(exact)
    assert model.index_of_dispersion() == pytest.approx(1 + limit)
    assert model.index_of_dispersion(0) == 1


def test_the_limit_of_dispersion_sums_the_correlations(dense):
    total = dense.correlation(500).values[1:].sum()
    assert dense.index_of_dispersion() == pytest.approx(dense.scv() * (1 + 2 * total))


def test_the_likelihood_is_the_product_of_matrices(dense):
    gaps = np.r_[dense.sample(40, rng=1).gap.values, 0.0, 1e-9, 30.0]
    row = dense.event_stationary
    for gap in gaps:
        row = row @ expm(dense.d0 * gap) @ dense.d1
    assert dense.log_likelihood(gaps) == pytest.approx(np.log(row.sum()), rel=1e-12)
    assert dense.log_likelihood([gaps, gaps]) == pytest.approx(2 * np.log(row.sum()))


def test_the_likelihood_survives_far_tails():
    gaps = np.array([1e-7, 1e5, 3.0, 1e9])
    marginal = HyperErlang([0.3, 0.7], [12, 2], [1e3, 0.5])
    assert MAP.renewal(marginal).log_likelihood(gaps) == pytest.approx(marginal.logpdf(gaps).sum())
    assert MAP.renewal(marginal).log_likelihood([0.0, 1.0]) == -np.inf
    alternating = MAP([[-1000, 0], [0, -1]], [[0, 1000], [1, 0]])
    assert alternating.log_likelihood([60.0, 50.0]) == pytest.approx(np.log(500) - 50_060)


def test_scaling_and_superposition(dense):
    for slower in dense.scaled(3), dense.with_rate(dense.rate / 3):
        assert slower.moment(2) == pytest.approx(9 * dense.moment(2))
    assert dense.with_rate(7).rate == pytest.approx(7)
    other = MAP.from_moments(2, 0.5, -0.2)
    both = dense.superpose(other)
    variance = sum(part.rate * part.index_of_dispersion(4) for part in (dense, other))
    assert both.rate == pytest.approx(dense.rate + other.rate)
    assert both.rate * both.index_of_dispersion(4) == pytest.approx(variance)
    with pytest.raises(InputError, match="2,187 states"):
        dense.superpose(*[dense] * 6)
    with pytest.raises(InputError, match="factor must be positive"):
        dense.scaled(0)


def test_independent_keeps_the_marginal(dense):
    plain = dense.independent()
    assert plain.marginal.cdf([0.1, 2]) == pytest.approx(dense.marginal.cdf([0.1, 2]))
    assert plain.correlation(3).values[1:] == pytest.approx(0, abs=1e-14)


def test_samples_agree_with_the_model(dense, assert_sample_agrees):
    cyclic = MAP.renewal(PhaseType([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [1, 0, -2]]))
    for model in dense, cyclic, MAP.from_moments(2, 0.1, -0.5), MAP.poisson(3):
        assert_sample_agrees(model, lags=3)
        apart = model.sample(400_000, rng=2).gap.values[::40]
        assert stats.kstest(apart, model.marginal.cdf).pvalue > 1e-3


def test_the_first_gap_is_stationary():
    model = MAP.mmpp([[-1e-3, 1e-3], [1e-3, -1e-3]], [10, 1])
    sampler = model._sampler
    firsts = [sampler.draw(sampler.start(new_key(seed)), 1).time[0] for seed in range(2000)]
    assert stats.kstest(firsts, model.marginal.cdf).pvalue > 1e-3


def test_a_sample_does_not_depend_on_its_parts(dense):
    whole = dense.sample(3 * BLOCK + 5, rng=4)
    assert whole.time.values == pytest.approx(np.cumsum(whole.gap.values))
    assert dense.sample(BLOCK + 1, rng=4).equals(whole.isel(event=slice(BLOCK + 1)))
    parts = list(dense.batches(3 * BLOCK + 5, rng=4, size=10))
    for name in "gap", "time":
        assert np.array_equal(np.concatenate([part[name] for part in parts]), whole[name])
    lazy = dense.sample(3 * BLOCK + 5, rng=4, chunks=5000)
    assert lazy.gap.chunks == ((5000, 5000, 2293),) and lazy.compute().equals(whole)
    assert dense.sample(0).sizes == dense.sample(0, chunks=5).compute().sizes == {"event": 0}
    *_, position = dense._sampler.draw(dense._sampler.start(new_key(4)), BLOCK)
    columns, time, _ = dense._sampler.draw(pickle.loads(pickle.dumps(position)), 9)
    gaps = columns["gap"]
    assert np.array_equal([gaps, time], [whole[name][BLOCK:][:9] for name in ("gap", "time")])


def test_a_map_is_immutable_and_travels(dense, tmp_path):
    with pytest.raises(AttributeError):
        dense.d0 = None
    vcapp.save(dense, tmp_path / "map.json")
    for copy in pickle.loads(pickle.dumps(dense)), vcapp.load(tmp_path / "map.json"):
        assert copy.sample(99, rng=0).equals(dense.sample(99, rng=0))
        assert not copy.d1.flags.writeable
    assert repr(dense).startswith("MAP(3): mean gap") and "<table" in dense._repr_html_()


def test_the_matrices_paste(dense):
    model, names = dense.scaled(3e7), {"np": np}
    exec(model.to_code(), names)
    assert np.array_equal(names["D0"], model.d0) and np.array_equal(names["D1"], model.d1)
    assert MAP([[-2, 1], [0, -3]], [[1, 0], [3, 0]]).to_code("matlab") == (
        "D0 = [-2.0,  1.0;\n         0, -3.0];\nD1 = [1.0, 0;\n      3.0, 0];"
    )
