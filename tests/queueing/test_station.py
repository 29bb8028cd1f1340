"""The figures of runs that are small enough to work out by hand, and their intervals."""

import numpy as np
import pytest
from scipy import stats

from vcapp import InputError, Queue
from vcapp.queueing import QUANTILES
from vcapp.queueing.queue import in_words
from vcapp.queueing.simulation import Station, Sweep, _ratio


def by_lindley(gaps, work):
    waits = [0.0]
    for gap, before in zip(gaps[1:], work, strict=False):
        waits.append(max(waits[-1] + before - gap, 0))
    return np.array(waits)


@pytest.mark.parametrize(
    ("pattern", "correlation"),
    [
        (np.resize([1, -1], 20), 0),  # a negative correlation narrows nothing
        (np.resize([1, 1, -1, -1], 20), 1 / 20 + 1 / 20),
        (np.repeat([1, -1], 10), 0.8),  # 17/20 + 1/20 is beyond the limit
        (np.array([1, -1]), 0),
    ],
)
def test_an_interval_is_students_widened_for_correlated_batches(pattern, correlation):
    means = 50.0 + pattern
    error = stats.sem(means) * np.sqrt((1 + correlation) / (1 - correlation))
    expected = stats.t.interval(0.95, len(means) - 1, 50, error)
    np.testing.assert_allclose(_ratio(3 * means, np.full(len(means), 3)), [50, *expected])


def test_an_interval_holds_only_possible_values():
    assert _ratio(np.array([0, 1]), np.ones(2), 1).tolist() == [0.5, 0, 1]
    assert _ratio(np.array([2, 4, 6]), np.array([1, 2, 3])).tolist() == [2, 2, 2]
    np.testing.assert_array_equal(_ratio(np.array([3]), np.array([2])), [1.5, np.nan, np.nan])


def test_the_intervals_of_a_short_run_end_at_the_queues_limits():
    station = Station(0.5, 2, 3, batches=2)
    station.serve(np.array([100.0]), np.array([1e6]), 0)
    station.serve(np.r_[np.zeros(9), 100], np.full(10, 1e6), 1)
    found = station.figures()
    assert found["mean_waiting"].tolist() == [1.5, 0, 3]
    assert found["mean_in_system"].tolist() == [2.5, 0, 5]
    assert found["utilisation"].tolist() == [0.5, 0, 1]
    assert found["loss"].tolist() == [6 / 11, 0, 1]


def test_a_run_is_cut_into_twenty_batches():
    gaps, sizes = np.random.default_rng(0).exponential(size=(2, 2000))
    waits = by_lindley(gaps, 0.7 * sizes * gaps.mean() / sizes.mean()).reshape(20, 100)
    found = Queue(0.7, None, "size").run({"gap": gaps, "size": sizes}).squeeze()
    ends = [found[f"mean_wait{end}"] for end in ("", "_low", "_high")]
    np.testing.assert_allclose(ends, _ratio(waits.sum(axis=1), np.full(20, 100)))
    assert (found.attrs["events"], found.attrs["confidence"]) == (2000, 0.95)

    for level in 0.9, 0.95:  # Woodruff's interval
        estimate = found.sel(quantile=level)
        below = (waits <= estimate.wait_quantile.item()).sum(axis=1)
        share, *ends = _ratio(below, np.full(20, 100))
        ends = np.quantile(waits, np.minimum(level + np.array(ends) - share, 1))
        found_ends = [estimate.wait_quantile_low, estimate.wait_quantile_high]
        np.testing.assert_allclose(found_ends, ends, rtol=0.03)


@pytest.mark.parametrize("longest", [2.0**-14, 1, 2.0**31])
def test_quantiles_of_evenly_spread_waits_are_exact_at_any_scale(longest):
    station, n = Station(1, 1, None, batches=1), 2**15
    station.serve(np.full(n, longest), np.full(n, longest * (1 + 1 / n)), 0)
    np.testing.assert_allclose(station.wait_quantiles()[0] / longest, QUANTILES, rtol=1e-4)


@pytest.mark.parametrize(("wait", "counted"), [(0, 0), (1e-9, 2.0**-16), (1e12, 2.0**32)])
def test_waits_beyond_the_scale_count_at_its_ends(wait, counted):
    station = Station(1, 1, None, batches=1)
    station.serve(np.zeros(100), np.r_[wait, np.zeros(99)], 0)
    np.testing.assert_allclose(station.wait_quantiles()[0], counted, rtol=1 / 128)


@pytest.mark.parametrize("servers", [1, 2, 5])
@pytest.mark.parametrize("room", [0, 1, 3, 62, 63, 64, 200, None])
def test_a_burst_fills_the_room_and_the_rest_is_lost(servers, room):
    gaps, work = np.r_[np.zeros(300), 1e6], np.ones(301)
    admitted = 300 if room is None else servers + room
    waited = (np.arange(admitted) // servers).sum()
    station = Station(1, servers, room, batches=1)
    station.serve(gaps, work, 0)
    found = station.figures()
    assert found["loss"][0] == pytest.approx((300 - admitted) / 301)
    assert found["mean_wait"][0] == pytest.approx(waited / (admitted + 1))
    assert len(station.in_system()) == admitted + 1
    totals = 301 * Sweep(np.ones(1), servers, room).serve(gaps, work).ravel()
    expected = [servers * (waited + admitted + 1), servers * waited, 300 - admitted]
    np.testing.assert_allclose(totals, expected)


def test_a_sweep_lets_a_job_in_at_the_instant_of_a_departure():
    assert Sweep(np.ones(1), 1, 0).serve(np.ones(4), np.ones(4)).ravel().tolist() == [1, 0, 0]


def test_a_vast_room_lists_only_the_numbers_that_occurred():
    trace = {"gap": [1.0, 2.0, 3.0], "size": [2.0, 1.0, 3.0]}
    assert Queue(0.1, 9999, "size").run(trace).sizes["jobs"] == 10_001
    assert Queue(0.1, 10_000, "size").run(trace).sizes["jobs"] == 2


def test_fewer_jobs_than_servers_never_wait():
    found = Queue(0.01, None, "size", servers=9).run({"gap": [1, 2, 3], "size": [2, 1, 3]})
    assert found.queue_length.values.tolist() == [[1, 0]]


@pytest.mark.parametrize("room", [0, 50, None])
def test_a_run_in_which_no_time_passes_is_refused(room):
    with pytest.raises(InputError, match="no time passed in 1 event"):
        Queue(0.5, room).run(stats.bernoulli(1e-6), 0, events=1)
    with pytest.raises(InputError, match="events must be at least 1"):
        Queue().run(stats.expon(), events=0)


@pytest.mark.parametrize(
    ("name", "allowed", "refused"),
    [
        ("load", 1e-9, 0.99e-9),
        ("load", 1e9, 1.01e9),
        ("load", [1], [[1]]),
        ("servers", 10**6, 10**6 + 1),
        ("waiting_room", 10**15, 10**15 + 1),
    ],
)
def test_the_limits_of_a_queue(name, allowed, refused):
    assert getattr(Queue(**{name: allowed}), name) == allowed
    with pytest.raises(InputError, match=name):
        Queue(**{name: refused})


def test_the_default_queue():
    same = Queue([0.3, 0.5, 0.8], 50, None, servers=1, exponential=True)
    assert len({Queue(), same, Queue(servers=2)}) == 2


@pytest.mark.parametrize(
    ("queue", "words"),
    [
        (Queue(0.5, 0), "one server, no waiting room and exponential service"),
        (
            Queue(0.5, None, "size", servers=2),
            "2 servers, an unlimited waiting room and service proportional to 'size'",
        ),
        (
            Queue(0.5, 1, "size", exponential=True),
            "one server, a waiting room of 1 and exponential service with a mean proportional to "
            "'size'",
        ),
    ],
)
def test_a_queue_in_words(queue, words):
    assert in_words(queue) == words
