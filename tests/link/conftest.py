import socket
import time
from contextlib import ExitStack

import pytest

from vcapp.link import TunLink, TunUnavailableError, UdpRelay

PATIENCE = 60  # seconds; only a failing test waits so long


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def udp(stack):
    """Makes sockets on free ports of loopback."""

    def new():
        end = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        end.bind(("127.0.0.1", 0))
        end.settimeout(PATIENCE)
        return end

    return new


@pytest.fixture(scope="session")
def privileges():
    try:
        with TunLink():
            pass
    except TunUnavailableError as error:
        pytest.skip(str(error))


@pytest.fixture(params=["relay", "tun"])
def connect(request, stack, udp):
    """Opens a link of either form, with a client that sends through it and a server behind it."""
    if request.param == "tun":
        request.getfixturevalue("privileges")

    def new(*faults, **options):
        if request.param == "relay":
            client, server = udp(), udp()
            link = stack.enter_context(UdpRelay(server.getsockname(), *faults, **options))
            client.connect(link.address)
            return link, client, server
        link = stack.enter_context(TunLink(*faults, **options))
        client, server = (
            stack.enter_context(link.socket(side, socket.SOCK_DGRAM)) for side in link.addresses
        )
        server.bind((link.addresses["server"], 0))
        client.connect(server.getsockname())
        client.settimeout(PATIENCE)
        server.settimeout(PATIENCE)
        return link, client, server

    return new


@pytest.fixture
def until():
    def wait(condition):
        end = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.001)

    return wait
