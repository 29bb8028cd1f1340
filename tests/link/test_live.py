"""Real packets through both forms. Nothing here needs a packet to be on time."""

import select
import socket
import struct
import threading
import time

import numpy as np
import pytest

import vcapp
from vcapp import HyperErlang, InputError
from vcapp.link import Faults, UdpRelay
from vcapp.markov import LossModel, fit_loss

PACKET = struct.Struct("Id")
WINDOW = 100  # fewer than any socket's buffer holds, so the kernel drops nothing


def exchange(link, client, server, packets, interval=0.0):
    """Send numbered packets. Gives the seconds that each took, and NaN for a lost one."""
    taken, arrived = np.full(packets, np.nan), 0

    def receive(seconds):
        nonlocal arrived
        while select.select([server], [], [], seconds)[0]:
            number, sent = PACKET.unpack(server.recv(100))
            taken[number], arrived, seconds = time.perf_counter() - sent, arrived + 1, 0

    def drain(sent, most):
        end = time.monotonic() + 60
        while sent - arrived - link.counts.lost > most:
            assert time.monotonic() < end, link.counts
            receive(0.001)

    for number in range(packets):
        client.send(PACKET.pack(number, time.perf_counter()))
        if interval:
            time.sleep(interval)
        if number % 20 == 19:
            receive(0)
            drain(number + 1, WINDOW - 20)
    drain(packets, 0)
    return taken


def bursts(lost):
    """The first packet of each whole burst, and the one after its last."""
    changes = np.diff(lost.astype(int))
    starts, ends = np.flatnonzero(changes > 0) + 1, np.flatnonzero(changes < 0) + 1
    ends = ends[ends > starts[0]]
    return starts[: len(ends)], ends


def test_loss_bursts_and_delays_are_the_models(connect, stack, tmp_path):
    p, r, n = 0.03, 0.25, 6000
    delays = HyperErlang([0.8, 0.2], [2, 1], [2000.0, 300.0])
    ends = connect(Faults(LossModel.gilbert(p, r), delays), rng=1, log=tmp_path / "log.csv")
    taken = exchange(*ends, n)
    stack.close()
    lost, share = np.isnan(taken), p / (p + r)
    error = np.sqrt(share * (1 - share) / n * (2 - p - r) / (p + r))
    assert abs(lost.mean() - share) < 4 * error
    starts, stops = bursts(lost)
    assert abs((stops - starts).mean() - 1 / r) < 4 * np.sqrt((1 - r) / len(starts)) / r

    log = vcapp.read_trace(tmp_path / "log.csv")
    assert log["lost"].values.tolist() == lost.tolist()
    assert abs(log["delay"].mean() - delays.mean()) < 4 * delays.std() / np.sqrt(n)
    assert vcapp.distributions.ks_distance(delays, log["delay"]) < 1.95 / np.sqrt(n)
    assert (taken[~lost] >= log["delay"].values[~lost] - 1e-9).all()
    assert fit_loss(log).mean_burst() == pytest.approx((stops - starts).mean(), rel=0.02)
    counts = ends[0].counts
    assert (counts.received, counts.lost, counts.delivered) == (n, lost.sum(), n - lost.sum())
    assert counts.overflowed == counts.missed == counts.waiting == counts.failed == 0


@pytest.mark.parametrize(("packets", "interval"), [(3000, 0.0002), (600, 0.002)])
def test_by_packet_bursts_keep_their_packets_at_any_rate(connect, packets, interval):
    model = LossModel.gilbert(0.2, 0.25)
    lost = np.isnan(exchange(*connect(Faults(model), rng=2), packets, interval))
    assert lost.tolist() == model.sample(packets, rng=2)["lost"].values.tolist()
    starts, stops = bursts(lost)
    assert abs((stops - starts).mean() - 4) < 4 * np.sqrt(12 / len(starts))


@pytest.mark.parametrize(("packets", "interval"), [(4000, 0.0002), (600, 0.002)])
def test_on_the_clock_bursts_keep_their_seconds_at_any_rate(
    connect, stack, tmp_path, packets, interval
):
    model = LossModel.gilbert(100, 100, driven_by="time")
    ends = connect(Faults(model), rng=3, log=tmp_path / "log.csv")
    lost = np.isnan(exchange(*ends, packets, interval))
    stack.close()
    gaps = vcapp.read_trace(tmp_path / "log.csv")["gap"].values
    # One seed has the same bad periods for any packets, at whatever times these were read.
    assert lost.tolist() == model.sample({"gap": gaps}, rng=3)["lost"].values.tolist()
    # In closed form, a burst of 10 ms is over after a gap with this probability.
    over = 0.5 * -np.expm1(-200 * gaps[1:][lost[:-1]])
    ended = np.count_nonzero(lost[:-1] & ~lost[1:])
    assert abs(ended - over.sum()) < 4.5 * np.sqrt(over @ (1 - over))


def test_the_backlog_is_bounded_and_counts_its_drops(connect, until):
    link, client, _ = connect(Faults(delay="1h"), backlog=30)
    for _ in range(WINDOW):
        client.send(b"x")
    until(lambda: link.counts.received == WINDOW)
    assert (link.counts.waiting, link.counts.overflowed, link.counts.delivered) == (30, 70, 0)


def test_what_the_kernel_drops_is_counted(connect, until):
    link, client, _ = connect(Faults(loss=1))
    if not hasattr(select, "epoll"):
        pytest.skip("only Linux tells")
    with link._lock:  # the link stalls
        for _ in range(10_000):
            client.send(bytes(1400))
    until(lambda: link.counts.received + link.counts.missed == 10_000)
    assert link.counts.missed > 0


def test_the_way_back_has_faults_of_its_own(connect, stack, until, tmp_path):
    link, client, server = connect(None, Faults(0.5, "3ms"), rng=4, back_log=tmp_path / "back.csv")
    client.send(b"")
    _, sender = server.recvfrom(10)
    start = time.perf_counter()
    for number in range(60):
        server.sendto(bytes([number]), sender)
    replies = [client.recv(10)[0]]
    assert time.perf_counter() - start >= 0.003
    until(lambda: link.back_counts.lost + link.back_counts.delivered == 60)
    replies += [client.recv(10)[0] for _ in range(link.back_counts.delivered - 1)]
    stack.close()
    assert replies == np.flatnonzero(vcapp.read_trace(tmp_path / "back.csv")["lost"] == 0).tolist()
    assert 15 < len(replies) < 45


def test_each_client_gets_its_own_replies_and_the_silent_make_room(udp, monkeypatch):
    monkeypatch.setattr("vcapp.link.udp._MOST_CLIENTS", 3)
    server, clients = udp(), [udp() for _ in range(5)]
    with UdpRelay(server.getsockname()) as relay:
        assert relay.address[0] == "127.0.0.1"
        for number, client in [*enumerate(clients)] * 2:
            client.sendto(bytes([number]) * 8000, relay.address)
            server.sendto(*server.recvfrom(9000))
            assert client.recv(9000) == bytes([number]) * 8000
        assert len(relay._clients) == 3


def test_the_relay_outlives_a_target_that_refuses(udp, until):
    client, server, other = udp(), udp(), udp()
    server.connect(other.getsockname())  # it keeps its port, but refuses everyone else
    with UdpRelay(server.getsockname()) as relay:
        for sent in range(1, 6):
            client.sendto(b"x", relay.address)
            until(lambda sent=sent: relay.counts.delivered + relay.counts.failed == sent)
        relay.wait(0.01)


def test_an_error_in_the_thread_reaches_the_caller(udp, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("vcapp.link.lane.LinkLane.catch_up", full)
    with pytest.raises(OSError, match="No space"), UdpRelay(udp().getsockname()) as relay:
        relay.wait()
    assert "vcapp link" not in [thread.name for thread in threading.enumerate()]


def test_a_relay_refuses_to_be_its_own_target(udp):
    with udp() as placeholder:
        address = placeholder.getsockname()
    with pytest.raises(InputError, match="relay itself"), UdpRelay(address, listen=address):
        pass


def test_a_taken_port_is_named_and_the_old_log_kept(udp, tmp_path):
    (log := tmp_path / "log.csv").write_text("old")
    relay = UdpRelay(udp().getsockname(), listen=udp().getsockname()[1], log=log)
    with pytest.raises(InputError, match=r"cannot listen on 127\.0\.0\.1:"), relay:
        pass
    assert log.read_text() == "old"


def test_a_link_runs_once_and_within_its_block(udp):
    relay = UdpRelay(udp().getsockname())
    with pytest.raises(InputError, match="not open"):
        relay.wait()
    with relay:
        address = relay.address
    with socket.socket(type=socket.SOCK_DGRAM) as again:
        again.bind(address)
    with pytest.raises(InputError, match="only once"), relay:
        pass


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "9000"}, "a host and a port"),
        ({"target": "127.0.0.1"}, "a host and a port"),
        ({"target": "127.0.0.1:0"}, "port from 1"),
        ({"target": "127.0.0.1:70000"}, "at most 65,535"),
        ({"forward": 0.1}, "must be Faults"),
        ({"backlog": 0}, "at least 1"),
        ({"log": "log.parquet"}, "end in .csv"),
        ({"log": "log.csv", "back_log": "./log.csv"}, "its own file"),
    ],
)
def test_bad_arguments_are_refused(udp, arguments, message):
    with pytest.raises(InputError, match=message):
        UdpRelay(**{"target": udp().getsockname()} | arguments)
