import numpy as np
import pytest

import vcapp
from vcapp.studio import summaries

RANDOM = np.random.default_rng(0)
COLUMNS = {
    "long tail": RANDOM.lognormal(0, 2, 20_000),
    "counts with zeros": np.floor(RANDOM.lognormal(1, 1.5, 20_000)),
    "signed": RANDOM.normal(size=20_000),
    "two values": RANDOM.integers(2, size=20_000) * 1.0,
    "constant": np.full(20_000, 7.0),
    "zeros": np.zeros(20_000),
}


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("name", COLUMNS)
def test_bars_are_numpy_s_and_a_good_fit_follows_them(name, log):
    ordered = np.sort(COLUMNS[name])
    fit, window = vcapp.fit_distribution(ordered), summaries.whole_window(ordered, log)
    bars = summaries.histogram(ordered, fit, window, fit.integer)
    counts, _ = np.histogram(ordered, np.r_[bars["left"], bars["right"][-1]])
    np.testing.assert_allclose(bars["inside"], counts / len(ordered))
    assert counts.sum() >= 0.995 * np.count_nonzero(ordered > 0)
    assert len(counts) < 120
    assert np.abs(bars["model"] - bars["trace"]).max() < 0.02

    points = summaries.tail_points(ordered, log)
    expected = (ordered[:, None] > points).mean(axis=0)
    np.testing.assert_allclose(summaries.shares_above(ordered, points), expected, atol=1e-12)


def test_few_values_show_their_very_shares_on_a_log_axis():
    values = np.array([1.0, 2, 64])
    ordered = np.repeat(values, [60, 30, 10])
    window = summaries.whole_window(ordered, log=True)
    bars = summaries.spikes(ordered, vcapp.fit_distribution(ordered), window, values)
    assert bars["trace"] == pytest.approx([0.6, 0.3, 0.1])
    assert bars["model"] == pytest.approx([0.6, 0.3, 0.1])


def test_a_timeline_is_short_and_keeps_the_mean():
    line = summaries.timeline(values := COLUMNS["long tail"])
    assert len(line["mean"]) == 400
    assert line["mean"].mean() == pytest.approx(values.mean())
