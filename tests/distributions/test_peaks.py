import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vcapp
from vcapp.distributions import ks_distance, summarise
from vcapp.distributions.fitters.mixtures.peaks import add_peak, peaks_of, remove_peak

RANDOM = np.random.default_rng(0)
#: A fifth of the values are in a peak at 3 whose deviation is 0.1.
PEAKED = np.r_[RANDOM.exponential(2, 16_000), RANDOM.normal(3, 0.1, 4000)]
BINS = summarise(PEAKED)
AUTO = vcapp.fit_distribution(BINS)


def test_a_click_beside_a_peak_finds_its_place_weight_and_width(ks):
    flat = vcapp.fit_distribution(PEAKED, "hyper_erlang", 1)
    fitted = add_peak(flat, PEAKED, 3.1, within=0.2)
    places, weights = peaks_of(fitted)
    assert places == pytest.approx([2, 3], abs=0.06)
    assert weights == pytest.approx([0.8, 0.2], abs=0.015)
    assert np.sqrt(fitted.shapes[1]) / fitted.rates[1] == pytest.approx(0.1, rel=0.1)
    assert ks(fitted, PEAKED) < 0.01 < 0.1 < ks(flat, PEAKED)

    again = remove_peak(fitted, PEAKED, 3)
    assert len(again.weights) == 1
    assert again.mean() == pytest.approx(PEAKED.mean())


@given(st.floats(0.05, 12), st.floats(0.01, 0.1))
def test_a_click_anywhere_keeps_a_good_fit(at, share):
    fitted = add_peak(AUTO, BINS, at, share * at + 0.02)
    assert len(fitted.weights) == len(AUTO.weights) + 1
    assert fitted.mean() == pytest.approx(PEAKED.mean())
    assert fitted.std() == pytest.approx(PEAKED.std(), rel=0.02)
    assert ks_distance(fitted, BINS) < ks_distance(AUTO, BINS) + 0.003


@pytest.mark.parametrize("name", ["bellcore-100k.TL", "azure-llm-conv.csv", "nasa-ipsc.swf.gz"])
def test_clicks_keep_the_fits_of_real_traces(traces, ks, name):
    for column in list(vcapp.read_trace(traces / name).values())[:2]:
        values, bins = column.values, summarise(column.values)
        fitted = first = vcapp.fit_distribution(bins)
        for at in np.quantile(values, [0.3, 0.6, 0.95]):
            fitted = add_peak(fitted, bins, at, at / 5)
        assert ks(fitted, values) < ks(first, values) + 0.003
        assert fitted.integer == first.integer
        np.testing.assert_array_equal(fitted.atoms(), first.atoms())


def test_an_atom_can_be_removed_unless_no_branch_reaches_it():
    values = np.r_[PEAKED, np.full(1000, 5.0), np.zeros(1000)]
    fitted = remove_peak(vcapp.fit_distribution(values), values, 5.0)
    assert fitted.atoms()[0].tolist() == [0]
    assert fitted.mean() == pytest.approx(values.mean())
    with pytest.raises(vcapp.InputError, match="0 must stay exact"):
        remove_peak(fitted, values, 0)


def test_refusals_say_why():
    with pytest.raises(vcapp.InputError, match="no values near 500"):
        add_peak(AUTO, BINS, 500)
    with pytest.raises(vcapp.InputError, match="use the method auto"):
        add_peak(vcapp.fit_distribution(BINS, "expon"), BINS, 3)
    with pytest.raises(vcapp.InputError, match="exact share"):
        add_peak(vcapp.fit_distribution([1, 2] * 9), [1, 2] * 9, 1)
    with pytest.raises(vcapp.InputError, match="last branch"):
        remove_peak(vcapp.fit_distribution(BINS, "hyper_erlang", 1), BINS, 3)
    with pytest.raises(vcapp.InputError, match="within"):
        add_peak(AUTO, BINS, 3, within=0)
