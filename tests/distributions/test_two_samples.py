import numpy as np
import pytest
from scipy import stats

from vcapp import InputError
from vcapp.distributions import compare_samples


def test_chi_square_is_the_closed_form_for_unequal_sizes():
    a, b = np.array([30, 50, 20]), np.array([90, 60, 50])
    table = compare_samples(np.repeat([1, 2, 7], a), np.repeat([1, 2, 7], b))
    statistic = ((a * 2**0.5 - b / 2**0.5) ** 2 / (a + b)).sum()
    expected = [statistic, 2, np.exp(-statistic / 2)]
    assert table.loc["chi_square"].tolist() == pytest.approx(expected)
    assert table.statistic["ks"] == pytest.approx(0.15)


@pytest.mark.parametrize("zeros", [0, 0.6])
def test_p_values_are_uniform_for_one_distribution(zeros):
    rng = np.random.default_rng(0)

    def draw(n):
        return rng.lognormal(size=n) * (rng.random(n) >= zeros)

    found = [compare_samples(draw(150), draw(400)).p_value["chi_square"] for _ in range(300)]
    assert stats.kstest(found, "uniform").pvalue > 0.001


def test_a_frequent_value_is_told_from_those_below_it():
    rng = np.random.default_rng(1)
    first, second = (np.r_[rng.random(n), np.ones(1000 - n)] for n in (5, 40))
    assert compare_samples(first, second, buckets=5).p_value["chi_square"] < 1e-4


def test_too_few_values_have_no_p_value_and_none_are_refused():
    assert np.isnan(compare_samples([1, 2, 3], [7, 8, 9]).p_value["chi_square"])
    with pytest.raises(InputError, match="empty"):
        compare_samples([], [1.0])
    with pytest.raises(InputError, match="finite"):
        compare_samples([np.nan], [1.0])
