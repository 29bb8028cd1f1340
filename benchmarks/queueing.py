"""The queue against Ciw on the same jobs, and its memory for a model's run."""

import tracemalloc
from collections.abc import Iterator

import ciw

import vcapp
from benchmarks.harness import TRACES, Result, best_time


def run() -> Iterator[Result]:
    trace = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    queue = vcapp.Queue(0.5, 50, "x1")
    gaps, sizes = trace["gap"].values, trace["x1"].values
    services = sizes / sizes.mean() * queue.load * gaps.mean()

    def rival() -> None:
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential(gaps.tolist())],
            service_distributions=[ciw.dists.Sequential(services.tolist())],
            number_of_servers=[1],
            queue_capacities=[50],
        )
        ciw.Simulation(network).simulate_until_max_time(gaps.sum())

    ours, theirs = best_time(lambda: queue.run(trace), 9), best_time(rival, 2)
    detail = f"{ours * 1e3:.1f} ms against {theirs:.2f} s for {len(gaps):,} packets"
    yield Result("speed of `Queue.run` over Ciw", theirs / ours, "≥ 100", detail)

    model, peaks = vcapp.fit(trace), []
    for events in 10, 1_000_000, 30_000_000:
        tracemalloc.start()
        queue.run(model, rng=0, events=events)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    name = "peak memory of `Queue.run` for 30 times the events"
    yield Result(name, peaks[2] / peaks[1], "≤ 1.1", f"{peaks[2] / 1e6:.0f} MB for 3e7 events")
