"""A queue's figures for each step of a cycle or a schedule."""

import numpy as np
import pytest

import vcapp
from vcapp.cycles import demo_weeks

POISSON = vcapp.MAP.poisson(1.0)


def test_long_steps_have_the_figures_of_an_mm1_queue():
    model = POISSON.with_schedule({0: 1, "5h": 3, "10h": 0}, repeat="15h")
    result = vcapp.Queue(0.8 / 3, None).by_time(model, 0, step="5h").isel(load=0)
    loads, service = np.array([0.2, 0.6]), 0.2
    busy, closed = result.isel(time=[0, 1]), result.isel(time=2)
    np.testing.assert_allclose(busy.rate, [1, 3], rtol=0.01)
    np.testing.assert_allclose(busy.mean_in_system, loads / (1 - loads), rtol=0.03)
    np.testing.assert_allclose(busy.mean_response, service / (1 - loads), rtol=0.03)
    tail = service / (1 - loads) * np.log(loads / 0.05)
    np.testing.assert_allclose(busy.wait_quantile.sel(quantile=0.95), tail, rtol=0.05)
    assert closed.rate == 0 and closed.utilisation < 1e-3 and np.isnan(closed.mean_wait)


def test_a_spike_builds_a_backlog_that_drains_as_a_fluid_does():
    model = POISSON.with_schedule({0: 300, 10: 0, 40: 0})
    queue = vcapp.Queue(3.0, 10**6)  # 100 jobs a second
    jobs = queue.by_time(model, 0, step=10, events=300_000).mean_in_system.values[0]
    np.testing.assert_allclose(jobs, [1000, 1500, 500, 0], atol=30)


def test_a_traces_hours_add_up_to_its_whole_run():
    trace, queue = demo_weeks(3), vcapp.Queue([0.2, 0.4], 20, "size")
    hours, whole = queue.by_time(trace), queue.run(trace)
    assert hours.sizes["time"] == 168 and (hours.rate[:7] == 0).all() and hours.rate[7] > 0
    np.testing.assert_allclose(hours.mean_in_system.mean("time"), whole.mean_in_system, rtol=0.08)
    lost = (hours.loss * hours.rate).sum("time") / hours.rate.sum()
    np.testing.assert_allclose(lost, whole.loss, rtol=0.01)


def test_a_run_covers_a_whole_cycle_however_few_events_are_asked_for():
    model = POISSON.with_schedule({0: 1, 5000: 9}, repeat=10_000)
    result = vcapp.Queue(0.3).run(model, 0, events=1000)
    assert result.events == 50_000 and result.utilisation.item() == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"), [({}, "no cycle"), ({"cycle": "1h", "step": "7min"}, "equal parts")]
)
def test_what_has_no_steps_is_refused(options, message):
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.Queue().by_time(POISSON, **options)
