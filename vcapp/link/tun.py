"""The link between two network namespaces of its own, which carries any IPv4 traffic.

Each TUN device is created inside its namespace, so no interface or route appears anywhere else.
"""

import os
import secrets
import socket
import struct
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from vcapp import _checks
from vcapp.link import namespaces
from vcapp.link.base import BACK, FORWARD, LARGEST_PACKET, Link

_SIDES = "client", "server"  # forward packets come from the first
# From a range for documentation: a program that is started outside by mistake reaches no real host.
_ADDRESSES = "203.0.113.1", "203.0.113.2"
_DEVICE = "vcapp0"
_QUEUE = 4096  # packets that the kernel keeps until the link reads them
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


class TunLink(Link):
    """A faulty link between two new Linux network namespaces, for any IPv4 traffic.

    The namespaces are called ``client`` and ``server``, and only this link joins them. Run a
    program in one with ``ip netns exec NAME ...``, or open a `socket` there. They are removed when
    the ``with`` block ends, or when the process does.

    Parameters
    ----------
    forward, back : Faults, optional
        The loss and delay from the client to the server, and from the server to the client.
    rng : int or numpy.random.Generator, optional
        The seed or random generator.
    backlog : int, default 10000
        The largest number of packets that can wait in each direction.
    log, back_log : str or Path, optional
        A CSV file for each direction, with a row for each packet that the link read.

    Raises
    ------
    TunUnavailableError
        On entering the block, if Linux, iproute2, ``/dev/net/tun`` or root privileges are lacking.

    Examples
    --------
    >>> import subprocess
    >>> from vcapp.link import Faults, TunLink
    >>> with TunLink(Faults(loss=0.01)) as link:  # doctest: +SKIP
    ...     ping = ["ping", "-c", "10", link.addresses["server"]]
    ...     subprocess.run(["ip", "netns", "exec", link.namespaces["client"], *ping])
    """

    @property
    def namespaces(self) -> dict[str, str]:
        """The names of the open link's namespaces, under ``"client"`` and ``"server"``."""
        self._check_open()
        return dict(zip(_SIDES, self._names, strict=True))

    @property
    def addresses(self) -> dict[str, str]:
        """The IPv4 address of each side."""
        return dict(zip(_SIDES, _ADDRESSES, strict=True))

    def socket(self, side: str, kind: int = socket.SOCK_STREAM) -> socket.socket:
        """Open an IPv4 socket inside one of the namespaces.

        Parameters
        ----------
        side : {"client", "server"}
            The namespace.
        kind : int, default socket.SOCK_STREAM
            The socket's type. The default is TCP, and ``socket.SOCK_DGRAM`` is UDP.

        Returns
        -------
        socket.socket
            A new socket, which the caller must close.
        """
        name = self.namespaces[_checks.one_of(side, "side", _SIDES)]
        return namespaces.inside(name, partial(socket.socket, socket.AF_INET, kind))

    def _open(self, made: ExitStack) -> None:
        namespaces.check_available()
        self._names = _new_names()
        self._devices, self._statistics = [], []
        for direction, name in enumerate(self._names):
            made.enter_context(namespaces.new_namespace(name))
            try:
                device, statistics = namespaces.inside(name, partial(_open_device, made))
            except OSError as error:
                raise namespaces.unavailable(f"making the device failed ({error})") from None
            self._devices.append(device)
            self._statistics.append(statistics)
            own, peer = _ADDRESSES[direction], _ADDRESSES[1 - direction]
            # With an IPv6 address, the kernel would send packets of its own through the link.
            namespaces.ip(name, "link", "set", _DEVICE, "addrgenmode", "none", required=False)
            namespaces.ip(name, "address", "add", own, "peer", peer, "dev", _DEVICE)
            namespaces.ip(name, "link", "set", _DEVICE, "txqueuelen", str(_QUEUE), "up")
            namespaces.ip(name, "link", "set", "lo", "up")
            self._watch(device, direction, partial(_read, device))

    def _send_forward(self, packet: bytes, client: Any) -> None:
        os.write(self._devices[BACK], packet)

    def _send_back(self, packet: bytes, client: Any) -> None:
        os.write(self._devices[FORWARD], packet)

    def _missed(self, direction: int) -> int:
        table = os.pread(self._statistics[direction].fileno(), 1 << 16, 0).decode()
        fields = table.partition(f"{_DEVICE}:")[2].split()
        return int(fields[11]) if fields else 0  # the drops on the way out


def _new_names() -> list[str]:
    token = f"{os.getpid()}-{secrets.token_hex(6)}"
    return [f"vcapp-{token}-{side}" for side in _SIDES]


def _open_device(made: ExitStack) -> tuple[int, BinaryIO]:
    """In this thread's namespace: a device that lasts until it is closed, and its counters."""
    import fcntl

    device = os.open(namespaces.TUN_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    made.callback(os.close, device)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", _DEVICE.encode(), _IFF_TUN | _IFF_NO_PI))
    return device, made.enter_context(Path("/proc/thread-self/net/dev").open("rb"))


def _read(device: int) -> tuple[bytes, None]:
    return os.read(device, LARGEST_PACKET), None
