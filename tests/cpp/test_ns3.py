"""The application and the trace file in real ns-3, whose simulated network opens no socket."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vcapp
from vcapp.errors import TraceWarning
from vcapp.simulators import export
from vcapp.trace import demo_trace

APPLICATION = "ns3::VcappApplication"
PACKETS = 300_000


@pytest.fixture
def bottleneck(ns3, execute, tmp_path):
    """The example's summary, and its packets in the order in which they were sent."""

    def run(model, packets, *options):
        path, log = tmp_path / "model.vcapp", tmp_path / "log.csv"
        export(model, path)
        program = ns3 / "vcapp" / "ns3" / "vcapp-bottleneck"
        lines = execute(
            program, f"--model={path}", f"--packets={packets}", f"--log={log}", *options
        )
        summary = {
            name: float(value) for name, value in map(str.split, lines.decode().splitlines())
        }
        return summary, pd.read_csv(log).sort_values("time", kind="stable")

    return run


@pytest.fixture(scope="module")
def model():
    return vcapp.fit(demo_trace(5000), lags=2)


@pytest.fixture
def network(ns3, execute, model, tmp_path):
    """The (time, size) of the events and of the packets received, by kind."""
    export(model, tmp_path / "model.vcapp")

    def run(kind=APPLICATION, transport="udp", stop=1e6, status=0, **attributes):
        if kind == APPLICATION:
            attributes = {"Model": tmp_path / "model.vcapp", "MaxEvents": 500} | attributes
        pairs = [word for pair in attributes.items() for word in pair]
        output = execute(ns3 / "network", kind, transport, stop, *pairs, status=status).decode()
        if status:
            return output
        rows = [line.split() for line in output.splitlines()]
        return [
            np.array([row[1:] for row in rows if row[0] == name], dtype=float).reshape(-1, 2).T
            for name in ("event", "received")
        ]

    return run


def mean_and_error(log):
    delays = log.delay[log.lost == 0].to_numpy()
    means = [batch.mean() for batch in np.array_split(delays, 20)]
    return delays.mean(), stats.sem(means)


def test_bellcore_through_a_bottleneck_has_the_delay_of_queue(bottleneck, traces):
    model = vcapp.fit(vcapp.read_trace(traces / "bellcore-100k.TL"))
    expected = vcapp.Queue(0.5, waiting_room=50, service="x1").run(model, rng=1).squeeze()
    own_error = float(expected.mean_response_high - expected.mean_response) / 2
    summary, log = bottleneck(model, PACKETS, "--load=0.5", "--room=50")
    delay, error = mean_and_error(log)
    assert len(log) == PACKETS and summary["mean_delay"] == pytest.approx(delay, rel=1e-5)
    assert abs(delay - expected.mean_response) < 4 * np.hypot(error, own_error) < 0.15 * delay

    lower, lower_error = mean_and_error(bottleneck(model.independent(), PACKETS // 6)[1])
    assert lower + 4 * lower_error < (delay - 4 * error) / 3


def test_the_link_is_queue_on_the_same_packets(bottleneck, model):
    summary, log = bottleneck(model, 20_000, "--load=0.9", "--room=10")
    trace = {"gap": np.diff(log.time, prepend=0), "size": log["size"].to_numpy()}
    load = 8 * trace["size"].mean() / summary["bits_per_second"] / trace["gap"].mean()
    expected = vcapp.Queue(load, waiting_room=10, service="size").run(trace).squeeze()
    assert summary["loss"] > 0.01
    assert summary["loss"] == pytest.approx(float(expected.loss), rel=1e-3)
    assert summary["mean_delay"] == pytest.approx(float(expected.mean_response), rel=1e-3)


def test_the_run_number_governs_the_events(bottleneck, model):
    first, again, other = (bottleneck(model, 200, f"--RngRun={run}")[0] for run in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("transport", ["udp", "udp6"])
def test_each_event_is_a_datagram(network, transport):
    (times, sizes), (arrivals, received) = network(transport=transport)
    assert len(times) == 500 and sizes.tolist() == received.tolist()
    assert np.abs(arrivals - times).max() < 1e-4


def test_tcp_delivers_every_byte_though_its_buffer_overflows(network):
    _, (_, received) = network(transport="tcp", PacketSize=200_000, MaxEvents=5)
    assert received.sum() == 1_000_000


def test_the_attributes(network):
    (times, _), _ = network()
    (halves, _), (_, sizes) = network(
        TimeScale=0.5, PacketSize=1030, Overhead=30, MaxPacketSize=400
    )
    assert halves == pytest.approx(times / 2, abs=2e-9)
    assert sizes.tolist() == [400, 400, 200] * 500
    (early, _), _ = network(stop=times[100:102].mean(), MaxEvents=0)
    assert early.tolist() == times[:101].tolist()


@pytest.mark.parametrize(
    ("attributes", "complaint"),
    [
        ({"Model": "absent.vcapp"}, "absent.vcapp: the file cannot be opened"),
        ({"SizeVariable": "bytes"}, "no variable 'bytes', but only 'gap', 'size'"),
        ({"SizeVariable": "size", "PacketSize": 100}, "not both"),
    ],
)
def test_a_wrong_attribute_is_named(network, attributes, complaint):
    assert complaint in network(status=1, **attributes)


def test_udp_trace_client_sends_the_trace_file_as_it_was_written(network, model, tmp_path):
    sample = model.with_rate(100).sample(300, rng=1)
    with pytest.warns(TraceWarning, match="one millisecond"):
        vcapp.write_trace(sample, tmp_path / "trace.txt", format="ns3")
    options = {"RemotePort": 9, "MaxPacketSize": 60_000, "TraceLoop": "false"}
    _, (times, sizes) = network(
        "ns3::UdpTraceClient", stop=100, TraceFilename=tmp_path / "trace.txt", **options
    )
    assert sizes.tolist() == sample["size"].values.tolist()
    assert np.abs((times - times[0]) - (sample.time - sample.time[0])).max() < 1.1e-3


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("regimes", {"SizeVariable": "size"}),
        ("ruled", {"SizeVariable": "total"}),
        ("cycle", {"SizeVariable": "size"}),
        ("sessions", {"SizeVariable": "size"}),
        ("schedule", {"PacketSize": 100}),
        ("scaled", {"PacketSize": 100}),
        ("collection", {"PacketSize": 100}),
    ],
)
def test_each_nested_kind_sends_its_events(name, size, network):
    """The regimes and the sessions have missing sizes, whose empty packets the sink ignores."""
    path = Path(__file__).parents[1] / "stored" / "samplers-2" / f"{name}.vcapp"
    (times, _), (arrivals, _) = network(Model=path, MaxEvents=100, **size)
    assert len(times) == 100 and times[0] < times[-1]
    assert len(arrivals) > 50 if name in ("regimes", "sessions") else len(arrivals) == 100
    assert np.abs(arrivals[:, None] - times).min(axis=1).max() < 1e-3
