import copy
import gc
import pickle
import weakref

import ciw
import numpy as np
import pytest
from scipy import stats

from vcapp import HyperErlang, InputError, Queue
from vcapp.markov import MAP
from vcapp.simulators import Stream
from vcapp.simulators.ciw import Arrivals, Sequence, Service


def network(arrivals, service, servers=1, **options):
    return ciw.create_network(
        arrival_distributions=[arrivals],
        service_distributions=[service],
        number_of_servers=[servers],
        **options,
    )


def simulate(network, until, seed=0, **options):
    ciw.seed(seed)
    simulation = ciw.Simulation(network, **options)
    simulation.simulate_until_max_time(until)
    return simulation


def served(simulation):
    return simulation.get_all_records(only=["service"])


def reachable(root):
    """The number of dicts, such as events, that an object holds on to."""
    seen, stack = {}, [root]
    while stack:
        if id(item := stack.pop()) not in seen and not callable(item):
            seen[id(item)] = item
            stack += gc.get_referents(item)
    return sum(isinstance(item, dict) for item in seen.values())


@pytest.mark.parametrize(("servers", "room"), [(1, None), (1, 3), (3, 2)])
def test_ciw_agrees_with_queue_on_the_same_events(model, servers, room):
    sample = model.sample(3000, rng=5)
    scale = 0.8 * servers * float(sample.gap.mean() / sample.work.mean())
    capacities = [np.inf if room is None else room]
    links = network(Arrivals(sample), Service("work", scale), servers, queue_capacities=capacities)
    records = served(simulate(links, 1e9))
    expected = Queue(0.8, room, "work", servers=servers).run(sample).squeeze()
    assert np.mean([r.waiting_time for r in records]) == pytest.approx(float(expected.mean_wait))
    assert 1 - len(records) / 3000 == pytest.approx(float(expected.loss))

    endless = network(
        Arrivals(Stream(model, 5)), Service("work", scale), servers, queue_capacities=capacities
    )
    waits = {r.id_number: r.waiting_time for r in served(simulate(endless, 4000))}
    assert {r.id_number: r.waiting_time for r in records}.items() <= waits.items()


@pytest.mark.parametrize(
    "options",
    [
        {"service_disciplines": [ciw.disciplines.LIFO]},
        {"service_disciplines": [ciw.disciplines.SIRO], "queue_capacities": [2]},
        {"service_disciplines": [lambda waiting, t: min(waiting, key=lambda c: c.event["work"])]},
        {"queue_capacities": [1]},
        {"reneging_time_distributions": [ciw.dists.Exponential(0.5)]},
        {"baulking_functions": [lambda n, **_: min(n / 4, 1)]},
    ],
)
def test_no_customer_has_anothers_service(model, options):
    sample = model.sample(2000, rng=2)
    records = served(simulate(network(Arrivals(model, 2), Service("work"), **options), 1000))
    records.sort(key=lambda r: r.exit_date)
    places = np.array([r.id_number - 1 for r in records])
    assert len(places) > 300 and (np.diff(places) != 1).any()
    assert [r.service_time for r in records] == pytest.approx(sample.work.values[places])
    assert [r.arrival_date for r in records] == pytest.approx(sample.time.values[places])


def test_several_streams_with_blocking_priorities_and_ordinary_customers(model):
    service = Service("work", 0.4, otherwise=ciw.dists.Deterministic(0.25))
    links = ciw.create_network(
        arrival_distributions={
            "a": [Arrivals(model, 1), Arrivals(model, 2)],
            "b": [Arrivals(model, 3), ciw.dists.Exponential(0.3)],
        },
        service_distributions={"a": [service, service], "b": [service, service]},
        routing={"a": [[0.0, 0.6], [0.0, 0.0]], "b": [[0.0, 0.6], [0.0, 0.0]]},
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[1, 1],
        queue_capacities=[5, 1],
    )
    samples = {start: model.sample(2000, seed) for seed, start in enumerate(["a1", "a2", "b1"], 1)}
    simulation, seen = simulate(links, 600), set()
    for customer in simulation.nodes[-1].all_individuals:
        start, expected = f"{customer.customer_class}{customer.starting_node}", 0.25
        if start in samples:
            place = np.abs(samples[start].time.values - customer.data_records[0].arrival_date)
            expected = 0.4 * samples[start].work.values[place.argmin()]
        for record in customer.data_records:
            if record.record_type == "service":
                assert record.service_time == pytest.approx(expected)
                seen.add(start)
    assert seen == {"a1", "a2", "b1", "b2"}
    assert any(record.time_blocked > 0 for record in served(simulation))


def test_batches_exact_arithmetic_and_a_customer_class_of_ones_own(model):
    class Job(ciw.Individual):
        pass

    batches = [ciw.dists.Deterministic(2)]
    service = Service(lambda event: event["size"] / 4000)
    links = network(Arrivals(model, 1), service, batching_distributions=batches)
    simulation = simulate(links, 100, individual_class=Job, exact=20)
    times = [float(record.service_time) for record in served(simulation)]
    sizes = np.repeat(model.sample(200, 1)["size"].values, 2)
    assert len(times) > 50 and times == pytest.approx(sizes[: len(times)] / 4000)
    assert type(simulation.nodes[-1].all_individuals[0]) is Job


def test_hyper_erlang_arrivals_give_the_exact_mean_wait():
    weights, shapes, rates = np.array([0.7, 0.3]), np.array([2, 3]), np.array([4.0, 1.5])
    rate, root = 2.0, 0.5
    for _ in range(200):  # GI/M/1: the root of s = A*(rate (1 - s))
        root = weights @ (rates / (rates + rate * (1 - root))) ** shapes
    links = network(Arrivals(HyperErlang(weights, shapes, rates)), ciw.dists.Exponential(rate))
    waits = np.array([record.waiting_time for record in served(simulate(links, 70_000))])
    error = stats.sem([batch.mean() for batch in np.array_split(waits, 30)])
    assert abs(waits.mean() - root / (rate * (1 - root))) < 4 * error < 0.12 * waits.mean()


def test_ciws_seed_governs_replications(model):
    def waits(links, seed):
        return [record.waiting_time for record in served(simulate(links, 100, seed))]

    free, fixed = (network(Arrivals(model, rng), Service("work")) for rng in (None, 7))
    sent = pickle.loads(pickle.dumps(free))  # as to a worker process
    assert waits(free, 1) == waits(free, 1) == waits(sent, 1) != waits(free, 2)
    assert waits(fixed, 1) == waits(fixed, 2)


def test_one_distribution_at_two_nodes_gives_two_streams(model):
    def two_nodes(arrivals):
        return ciw.create_network(
            arrival_distributions=[arrivals] * 2,
            service_distributions=[Service("work")] * 2,
            routing=[[0.0, 0.0], [0.0, 0.0]],
            number_of_servers=[1, 1],
        )

    dates = [record.arrival_date for record in served(simulate(two_nodes(Arrivals(model)), 50))]
    assert len(set(dates)) == len(dates) > 20


def test_a_simulation_can_be_copied_midway(model):
    simulation = simulate(network(Arrivals(model), Service("work", 0.5)), 20)
    twin = copy.deepcopy(simulation)
    for each in simulation, twin:
        each.simulate_until_max_time(100)
    times = [[record.exit_date for record in served(each)] for each in (simulation, twin)]
    assert times[0] == times[1] and len(times[0]) > 30


def test_nothing_is_kept_of_customers_that_ciw_lets_go(model):
    class Forgetful(ciw.ExitNode):
        def accept(self, customer, completed=True):
            gone.append(weakref.ref(customer))

    gone = []
    links = network(Arrivals(model), Service("work"), queue_capacities=[2])
    simulation = simulate(links, 5000, exit_node_class=Forgetful)
    gc.collect()
    assert len(gone) > 3000 and sum(ref() is not None for ref in gone) <= 2
    early = simulate(links, 10, exit_node_class=Forgetful)
    assert reachable(simulation) < reachable(early) + 100


def test_a_sequence_serves_as_any_distribution():
    services = MAP.from_moments(0.5, 4, 0.2)
    records = served(simulate(network(ciw.dists.Exponential(1), Sequence(services, 4)), 200))
    expected = services.sample(len(records), 4).gap.values
    assert [record.service_time for record in records] == pytest.approx(expected)


def test_mistakes_are_named(model):
    with pytest.raises(InputError, match=r"one of .*'work'.*not 'wrok'"):
        simulate(network(Arrivals(model), Service("wrok")), 100)
    with pytest.raises(InputError, match="a service time must be"):
        simulate(network(Arrivals(model), Service("kind")), 100)
    with pytest.raises(InputError, match=r"gives -1 .* at least 0"):
        simulate(network(Arrivals(model), Service(lambda event: -1)), 100)
    with pytest.raises(InputError, match="no arithmetic"):
        simulate(network(Arrivals(model) * ciw.dists.Deterministic(2), Service("work")), 100)
    with pytest.raises(InputError, match="'kind' is text"):
        Arrivals(model, gap="kind")
    with pytest.raises(InputError, match="has its seed already"):
        Arrivals(Stream(model), rng=1)
    with pytest.raises(InputError, match="scale must be positive"):
        Service("work", 0)
