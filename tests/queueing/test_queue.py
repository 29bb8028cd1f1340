import pickle
import tracemalloc
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vcapp
from vcapp import InputError, Queue
from vcapp.queueing import FIGURES, QUANTILES, queue_result
from vcapp.queueing.simulation import Sweep
from vcapp.trace import demo_trace

POISSON = vcapp.HyperErlang([1.0], [1], [2.0])


def assert_covers(result, name, exact, widths=2.0):
    """Within two half-widths, which are four standard errors; and those are small."""
    half = (result[f"{name}_high"] - result[name]).values
    assert (np.abs(result[name].values - exact) <= widths * half + 1e-12).all()
    assert (half <= 0.15 * np.abs(exact) + 1e-3).all()


def birth_and_death(load, servers, room):
    jobs = np.arange(servers + room + 1)
    shares = np.cumprod([1, *(load * servers / np.minimum(jobs[1:], servers))])
    return jobs, shares / shares.sum()


@pytest.mark.parametrize(("servers", "room"), [(1, 10), (1, 0), (3, 5), (4, 0)])
def test_markovian_queues_with_a_finite_room(servers, room):
    result = Queue([0.5, 1, 1.5], room, servers=servers).run(POISSON, 0, events=400_000)
    for load in result["load"].values:
        jobs, shares = birth_and_death(load, servers, room)
        found, waiting = result.sel(load=load), shares @ np.maximum(jobs - servers, 0)
        rate = 2 * (1 - shares[-1])
        assert_covers(found, "mean_in_system", shares @ jobs)
        assert_covers(found, "mean_waiting", waiting)
        assert_covers(found, "mean_wait", waiting / rate)
        assert_covers(found, "mean_response", shares @ jobs / rate)
        assert_covers(found, "loss", shares[-1])
        assert_covers(found, "utilisation", load * (1 - shares[-1]))
        np.testing.assert_allclose(found.in_system, shares, atol=0.005)
        np.testing.assert_allclose(
            found.queue_length[1 : room + 1], shares[servers + 1 :], atol=0.005
        )


@pytest.mark.parametrize("servers", [1, 2, 8])
def test_erlangs_delay_formula_and_the_waiting_time_quantiles(servers):
    load, offered = 0.8, 0.8 * servers
    queued = offered**servers / factorial(servers) / (1 - load)
    delayed = queued / (queued + sum(offered**n / factorial(n) for n in range(servers)))
    found = Queue(load, None, servers=servers).run(POISSON, 1, events=2_000_000).sel(load=load)
    assert_covers(found, "mean_waiting", delayed * load / (1 - load))
    assert found.loss == 0
    assert found.mean_service == pytest.approx(offered / 2)
    quantiles = np.maximum(np.log(delayed / (1 - np.array(QUANTILES))), 0) * load / (2 * (1 - load))
    assert_covers(found.isel(quantile=slice(4)), "wait_quantile", quantiles[:4])


def test_constant_service_gives_the_pollaczek_khinchine_mean():
    gaps = np.random.default_rng(2).exponential(size=1_000_000)
    loads, trace = np.array([0.3, 0.8]), {"gap": gaps, "size": np.full(len(gaps), 7.0)}
    trace["size"][0] += 1e-6  # a constant column would be dropped
    result = Queue(loads, None, "size").run(trace)
    assert_covers(result, "mean_waiting", loads**2 / (2 * (1 - loads)))
    result = Queue(loads, None, "size", exponential=True).run(trace, 3, events=1)
    assert_covers(result, "mean_waiting", loads**2 / (1 - loads))


@pytest.mark.parametrize(("servers", "room"), [(1, 5), (3, 2), (2, None)])
def test_ciw_agrees_on_the_same_arrivals_and_services(servers, room):
    ciw = pytest.importorskip("ciw")
    rng = np.random.default_rng(4)
    gaps, sizes = rng.lognormal(0, 1.2, 2000), rng.lognormal(0, 1, 2000)
    services = sizes / sizes.mean() * gaps.mean() * 0.9 * servers
    found = Queue(0.9, room, "size", servers=servers).run({"gap": gaps, "size": sizes}).squeeze()

    class InTurn(ciw.dists.Distribution):  # Ciw cannot copy its own Sequential from Python 3.14 on
        given = 0

        def sample(self, t=None, ind=None):
            self.given += 1
            return gaps[self.given - 1] if self.given <= len(gaps) else 1e12

    class OfTheJob(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return services[ind.id_number - 1]

    network = ciw.create_network(
        arrival_distributions=[InTurn()],
        service_distributions=[OfTheJob()],
        number_of_servers=[servers],
        queue_capacities=[float("inf") if room is None else room],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(1e9)
    served = [record for record in simulation.get_all_records() if record.record_type == "service"]
    waits, end = np.array([record.waiting_time for record in served]), gaps.sum()
    present = sum(min(record.exit_date, end) - record.arrival_date for record in served)
    assert found.loss == pytest.approx(1 - len(served) / len(gaps))
    assert found.mean_wait == pytest.approx(waits.mean())
    assert found.mean_in_system == pytest.approx(present / end)
    quantiles = np.quantile(waits, QUANTILES, method="inverted_cdf")
    np.testing.assert_allclose(found.wait_quantile, quantiles, rtol=0.008)


def test_the_bellcore_gaps_give_the_printed_row(traces):
    trace = vcapp.read_trace(traces / "bellcore-gaps.txt.gz")
    result = Queue([1 / 3, 5 / 6, 1], 10).run(trace, 0)
    np.testing.assert_allclose(result.mean_waiting, [0.312, 3.282, 4.333], rtol=0.01)


def test_intervals_cover_the_truth_though_the_arrivals_are_correlated():
    model = vcapp.VCAPP({"gap": POISSON}, vcapp.VARMA([0.8], None, 1.0))
    queue = Queue(0.6, 20)
    truth = queue.run(model, 0).mean_waiting.item()
    runs = [queue.run(model, seed, events=20_000) for seed in range(1, 101)]
    covered = [run.mean_waiting_low.item() < truth < run.mean_waiting_high.item() for run in runs]
    assert sum(covered) >= 88
    half = np.mean([(run.mean_waiting_high - run.mean_waiting).item() for run in runs])
    assert half < 3 * np.std([run.mean_waiting.item() for run in runs])


def test_a_reference_sets_the_scale_and_a_seed_the_services():
    trace, queue = demo_trace(5000), Queue(0.4, 10, "size", exponential=True)
    doubled = trace.assign(size=2 * trace["size"])
    on_its_own = queue.run(doubled, 1, events=1)
    np.testing.assert_allclose(on_its_own.mean_wait, queue.run(trace, 1, events=1).mean_wait)
    heavier = queue.run(doubled, 1, events=1, reference=trace)
    same = queue.replace(load=0.8).run(trace, 1, events=1)
    np.testing.assert_allclose(heavier.mean_wait, same.mean_wait)
    assert queue.run(trace, 2, events=1).mean_wait != on_its_own.mean_wait


def test_a_model_and_a_trace_get_the_same_services():
    clock = vcapp.HyperErlang([1.0], [10**12], [10.0**12])
    gaps = 1 + 1e-7 * np.random.default_rng(0).random(100_000)
    queue = Queue(0.7, 10)
    found = [queue.run(source, 5, events=len(gaps)).mean_wait for source in (clock, {"gap": gaps})]
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_each_of_several_traces_starts_empty():
    trace, queue = demo_trace(3000), Queue(2.0, 40, "size")
    once, twice = queue.run(trace), queue.run([trace, trace])
    for name in FIGURES:
        np.testing.assert_allclose(once[name], twice[name])


def test_a_departure_makes_room_for_an_arrival_at_the_same_instant():
    trace = {"gap": [1.0, 1.0, 0.0, 2.0], "size": [1.0, 1.0, 2.0, 0.0]}
    found = Queue(1, 0, "size").run(trace).squeeze()
    assert (found.loss, found.utilisation) == (0.25, 0.5)


@given(
    seed=st.integers(0, 99),
    servers=st.integers(1, 5),
    room=st.none() | st.integers(0, 300),
    spread=st.floats(0.1, 3),
)
def test_the_figures_agree_with_each_other_and_with_the_sweep(seed, servers, room, spread):
    rng = np.random.default_rng(seed)
    gaps, sizes = rng.lognormal(0, spread, (2, 1500)) * (rng.random((2, 1500)) < 0.8)
    queue = Queue([0.2, 0.95], room, "size", servers=servers)
    found = queue.run({"gap": gaps, "size": sizes})
    np.testing.assert_allclose(found.queue_length.sum("jobs"), 1)
    np.testing.assert_allclose(found.queue_length.dot(found.jobs), found.mean_waiting, atol=1e-9)
    busy = found.mean_in_system - found.mean_waiting
    np.testing.assert_allclose(busy, servers * found.utilisation)
    assert (found.wait_quantile.diff("quantile") >= 0).all()
    for name in *FIGURES, "wait_quantile":
        assert (
            (found[f"{name}_low"] <= found[name]) & (found[name] <= found[f"{name}_high"])
        ).all()

    sweep, parts = Sweep(queue.load, servers, room), (gaps / gaps.mean(), sizes / sizes.mean())
    halves = [sweep.serve(*(x[part] for x in parts)) for part in (slice(750), slice(750, None))]
    in_system, waiting, loss = np.mean(halves, axis=0)
    np.testing.assert_allclose(loss, found.loss, atol=1e-12)
    np.testing.assert_allclose(waiting * gaps.mean(), found.mean_wait * (1 - loss), atol=1e-9)
    np.testing.assert_allclose(in_system * gaps.mean(), found.mean_response * (1 - loss))


def test_memory_does_not_grow_with_the_events():
    model, peaks = vcapp.VCAPP({"gap": POISSON}, vcapp.VARMA([0.5], None, 1.0)), []
    for events in 1, 600_000, 6_000_000:
        tracemalloc.start()
        Queue(0.5).run(model, 0, events=events)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_exact_figures_get_the_same_form():
    simulated = Queue([0.5], 1).run(POISSON, 0, events=1000)
    figures = dict.fromkeys(FIGURES, np.ones(1))
    shares = [birth_and_death(0.5, 1, 1)[1]]
    exact = queue_result(np.array([0.5]), 1, np.ones(1), figures, shares, np.ones((1, 5)))
    assert {name: x.dims for name, x in exact.items()} == {n: x.dims for n, x in simulated.items()}
    assert exact.loss_low == exact.loss == exact.loss_high
    np.testing.assert_allclose(exact.queue_length[0], [6 / 7, 1 / 7, 0])


def test_a_queue_is_a_value():
    queue = Queue([0.8, 0.3], 50, "size", servers=2)
    assert pickle.loads(pickle.dumps(queue)) == eval(repr(queue)) == queue != queue.replace(load=1)
    assert Queue(0.5, np.inf) == Queue([0.5], None)
    with pytest.raises(AttributeError, match="immutable"):
        queue.servers = 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load": []}, "list of numbers"),
        ({"load": [0.5, 0]}, "above 0"),
        ({"load": np.nan}, "finite"),
        ({"load": [0.5, 0.5]}, "twice"),
        ({"load": 1, "waiting_room": None}, "grows without end"),
        ({"waiting_room": -1}, "waiting_room must be at least 0"),
        ({"waiting_room": 2.5}, "whole number"),
        ({"servers": 0}, "servers must be at least 1"),
        ({"service": 3}, "variable's name"),
        ({"exponential": "size"}, "True or False"),
    ],
)
def test_bad_queues_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Queue(**arguments)


@pytest.mark.parametrize(
    ("trace", "service", "message"),
    [
        ({"a": [1.5, 9, 2], "b": [3, 1, 2.5]}, None, "none of the variables 'a', 'b' is 'gap'"),
        ({"gap": [1, 3, 2], "b": [3, 1, 2]}, "c", "service is 'c', but the variables are"),
        ({"gap": [1, 3, 2], "b": [3, -1, 2]}, "b", "'b' has the value -1"),
        ({"gap": [1, 3, 2] * 9, "b": list("xyx") * 9}, "b", "'b' is text"),
        ({"a": [1.5, 9, 2]}, "a", "only variable"),
    ],
)
def test_unfit_traces_are_refused(trace, service, message):
    with pytest.raises(InputError, match=message):
        Queue(0.5, 5, service).run(trace)


def test_a_scipy_distribution_gives_the_gaps():
    from scipy import stats

    result = vcapp.Queue(0.5, None).run(stats.expon(), rng=1, events=200_000)
    assert float(result.mean_in_system[0]) == pytest.approx(1.0, abs=0.04)


def test_a_finite_queue_lists_every_number_of_jobs():
    result = vcapp.Queue(0.1, 50, servers=2).run([1.0, 2.0, 1.5], rng=0)
    assert result["jobs"].values.tolist() == list(range(53))
