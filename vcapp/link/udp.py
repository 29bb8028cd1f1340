"""The link as a relay of UDP datagrams, which needs no privileges."""

import errno
import ipaddress
import socket
import struct
import sys
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from vcapp import _checks
from vcapp.errors import InputError
from vcapp.link.base import BACK, FORWARD, LARGEST_PACKET, Link
from vcapp.link.faults import Faults

_LOOPBACK = "127.0.0.1"
_MOST_CLIENTS = 200
_BUFFER = 4 << 20  # bytes; the system may grant fewer
_SO_MEMINFO = 55  # Linux's counters of a socket, of which the ninth is its drops


class UdpRelay(Link):
    """A UDP relay that loses and delays datagrams, and needs no privileges.

    It passes the datagrams that reach ``listen`` on to ``target``, and the replies back. All
    clients share the faults. Each has its own socket towards the target, so it gets its own
    replies. Beyond 200 clients, the socket that has been silent longest is closed.

    Parameters
    ----------
    target : "host:port" or (host, port)
        Where the datagrams go. An IPv6 address is written ``"[::1]:9000"``.
    forward, back : Faults, optional
        The faults on the way to the target, and of its replies.
    listen : int, "host:port" or (host, port), optional
        The port or address to listen on. The default is a free port of 127.0.0.1. Whoever can reach
        it can send to the target.
    **options
        ``rng``, ``backlog``, ``log`` and ``back_log``, as for `Link`.

    Raises
    ------
    InputError
        If an address cannot be used, or the target is the relay itself.

    Examples
    --------
    >>> import socket
    >>> from vcapp.link import Faults, UdpRelay
    >>> with socket.socket(type=socket.SOCK_DGRAM) as server:
    ...     server.bind(("127.0.0.1", 0))
    ...     with UdpRelay(server.getsockname(), Faults(delay="5ms")) as relay:
    ...         server.sendto(b"hello", relay.address), server.recv(100)
    (5, b'hello')
    """

    def __init__(
        self,
        target: str | tuple[str, int],
        forward: Faults | None = None,
        back: Faults | None = None,
        *,
        listen: int | str | tuple[str, int] = 0,
        **options: Any,
    ) -> None:
        self._family, self._target = _resolved(target, "the target", None)
        if not self._target[1] or _host(self._target).is_unspecified:
            raise InputError(f"the target must name one host and a port from 1, not {target!r}")
        self._listen = _resolved(listen, "the address to listen on", _LOOPBACK)
        self._clients: dict[Any, socket.socket] = {}  # the longest silent comes first
        self._missed_by_closed = 0
        super().__init__(forward, back, **options)

    @property
    def address(self) -> tuple[str, int]:
        """The host and the port that the open relay listens on."""
        self._check_open()
        return self._front.getsockname()[:2]

    def _open(self, made: ExitStack) -> None:
        family, address = self._listen
        self._front = made.enter_context(_new_socket(family))
        made.callback(self._keep_clients, 0)
        try:
            self._front.bind(address)
        except OSError as error:
            raise InputError(
                f"cannot listen on {written(address)} ({error.strerror}): choose another address"
            ) from None
        self._check_target(self._front.getsockname())
        self._watch(self._front, FORWARD, partial(self._front.recvfrom, LARGEST_PACKET))

    def _check_target(self, own: Any) -> None:
        with socket.socket(self._family, socket.SOCK_DGRAM) as probe:
            try:
                probe.connect(self._target)  # finds the route, and sends nothing
            except OSError as error:
                raise InputError(
                    f"cannot send to {written(self._target)} ({error.strerror}): check the target"
                ) from None
            target = _host(self._target)
            local = target.is_loopback or target == _host(probe.getsockname())
        same_host = _host(own) == target or (_host(own).is_unspecified and local)
        if same_host and own[1] == self._target[1]:
            raise InputError(
                f"the target {written(self._target)} is the relay itself, so packets would go "
                "round for ever: listen on another port"
            )

    def _send_forward(self, packet: bytes, client: Any) -> None:
        self._clients[client] = end = self._clients.pop(client, None) or self._connect(client)
        end.send(packet)

    def _send_back(self, packet: bytes, client: Any) -> None:
        self._front.sendto(packet, client)
        if end := self._clients.pop(client, None):
            self._clients[client] = end

    def _connect(self, client: Any) -> socket.socket:
        """A new client's socket. Being connected, it takes datagrams from the target alone."""
        self._keep_clients(_MOST_CLIENTS - 1)
        with ExitStack() as unless_done:
            end = unless_done.enter_context(_new_socket(self._family))
            end.connect(self._target)
            self._watch(end, BACK, partial(_reply, end, client))
            unless_done.pop_all()
        return end

    def _keep_clients(self, most: int) -> None:
        while len(self._clients) > most:
            with self._clients.pop(next(iter(self._clients))) as end:
                self._missed_by_closed += _drops(end)
                self._selector.unregister(end)

    def _missed(self, direction: int) -> int:
        if direction == FORWARD:
            return _drops(self._front)
        return self._missed_by_closed + sum(map(_drops, self._clients.values()))


def written(address: Any) -> str:
    """A socket's address as ``host:port``."""
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _resolved(given: Any, name: str, default_host: str | None) -> tuple[int, Any]:
    """The family and the socket address. A name that has both kinds of address gives IPv4."""
    if isinstance(given, tuple) and len(given) >= 2:
        host, port = given[:2]
    else:
        host, _, port = str(given).rpartition(":")
    host = str(host).strip("[]") or default_host
    if not host or not str(port).isdecimal():
        raise InputError(f"{name} must be a host and a port, as 127.0.0.1:9000, not {given!r}")
    port = _checks.whole_number(int(port), f"the port of {name}", most=65_535)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{name} has the unknown host {host!r} ({error})") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


def _host(address: Any) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    host = ipaddress.ip_address(address[0])
    return getattr(host, "ipv4_mapped", None) or host


def _new_socket(family: int) -> socket.socket:
    end = socket.socket(family, socket.SOCK_DGRAM)
    end.setblocking(False)
    with suppress(OSError):
        end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
    return end


def _reply(end: socket.socket, client: Any) -> tuple[bytes, Any]:
    try:
        return end.recv(LARGEST_PACKET), client
    except BlockingIOError:
        raise
    except OSError:  # the network reports on an earlier packet, which is no reason to stop
        raise BlockingIOError(errno.EAGAIN, "no reply") from None


def _drops(end: socket.socket) -> int:
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            return int(struct.unpack("9I", end.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
    return 0
