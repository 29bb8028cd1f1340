"""The TUN form carries TCP, touches nothing outside, and leaves nothing behind."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from vcapp.link import Faults, TunLink, TunUnavailableError, namespaces


def exists(name):
    return Path("/var/run/netns", name).exists()


def outside():
    return socket.if_nameindex(), Path("/proc/thread-self/net/route").read_text()


@pytest.fixture
def names(monkeypatch, privileges):
    """The names that the next link will take."""
    from vcapp.link import tun

    chosen = tun._new_names()
    monkeypatch.setattr(tun, "_new_names", lambda: chosen)
    return chosen


def test_tcp_gets_through_loss(privileges):
    data, before = os.urandom(300_000), outside()
    with (
        TunLink(Faults(0.03, "1ms"), Faults(delay="1ms"), rng=1) as link,
        link.socket("server") as server,
        link.socket("client") as client,
        ThreadPoolExecutor(1) as thread,
    ):
        assert outside() == before
        server.bind((link.addresses["server"], 80))
        server.listen()
        client.settimeout(60)
        client.connect(server.getsockname())
        sending = thread.submit(client.sendall, data)
        with server.accept()[0] as end, end.makefile("rb") as stream:
            end.settimeout(60)
            assert stream.read(len(data)) == data
        sending.result()
        made = link.namespaces.values()
        assert all(map(exists, made))
    assert link.counts.lost > 0 == link.back_counts.lost
    assert not any(map(exists, made))
    assert outside() == before


def test_an_error_in_the_block_removes_the_namespaces(names):
    with pytest.raises(ZeroDivisionError), TunLink():
        raise ZeroDivisionError
    assert not any(map(exists, names))


def test_a_name_that_is_taken_is_left_alone(names):
    with namespaces.new_namespace(names[1]):
        with pytest.raises(TunUnavailableError, match="netns add"), TunLink():
            pass
        assert [exists(name) for name in names] == [False, True]


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGINT", 130), ("SIGKILL", -9)])
def test_a_signal_removes_the_namespaces(privileges, until, name, status):
    # A test that runs in the background inherits an ignored SIGINT.
    code = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import vcapp.cli as c"
    command = [sys.executable, "-c", f"{code}; c.main()", "link", "--tun", "--duration", "120"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        made = json.loads(process.stdout.readline())["namespaces"].values()
        assert all(map(exists, made))
        os.killpg(process.pid, getattr(signal, name))  # its whole group, as a terminal does
        said = process.communicate()[1]
    assert process.returncode == status
    if name == "SIGKILL":
        until(lambda: not any(map(exists, made)))
    else:
        assert not any(map(exists, made))
        assert "Forward: 0 received" in said


@pytest.mark.skipif(sys.platform != "linux", reason="capabilities are Linux's")
def test_without_privileges_it_says_what_it_needs(monkeypatch):
    monkeypatch.setattr(namespaces, "_capabilities", lambda: 1 << 12)
    message = "needs Linux.*root.*lacks CAP_SYS_ADMIN. The UDP relay"
    with pytest.raises(TunUnavailableError, match=message), TunLink():
        pass
