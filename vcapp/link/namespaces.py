"""Linux network namespaces that last no longer than this process, however it ends."""

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from vcapp.errors import VcappError

Result = TypeVar("Result")

TUN_DEVICE = "/dev/net/tun"
_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_SYS_ADMIN": 21}
_FOLDER = Path("/var/run/netns")
_CLONE_NEWNET = 0x40000000
# One shell makes the namespace and removes it, so it removes only what it made: `ip netns add`
# refuses a name that exists. It waits on a pipe, which closes even if this process is killed.
_KEEPER = """
trap '' HUP INT PIPE QUIT TERM
"$1" netns add "$2" || exit
echo made
read -r _
exec "$1" netns delete "$2"
"""


class TunUnavailableError(VcappError):
    """This machine or this user cannot make TUN devices in network namespaces.

    `UdpRelay` needs no privileges, and works everywhere.

    Examples
    --------
    >>> from vcapp.link import TunLink, TunUnavailableError
    >>> try:  # doctest: +SKIP
    ...     with TunLink() as link:
    ...         link.wait("1s")
    ... except TunUnavailableError as error:
    ...     print(error)
    """


def unavailable(cause: str) -> TunUnavailableError:
    """The error that says what the TUN form needs."""
    return TunUnavailableError(
        f"a TUN link needs Linux, iproute2, {TUN_DEVICE} and root (CAP_NET_ADMIN and "
        f"CAP_SYS_ADMIN), but {cause}. The UDP relay needs none of these."
    )


def check_available() -> None:
    """Raise what stands in the way, as far as that is known before anything is made."""
    if sys.platform != "linux":
        raise unavailable(f"this system is {sys.platform}")
    held = _capabilities()
    if lacking := [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]:
        raise unavailable(f"this process lacks {' and '.join(lacking)}")
    if not os.access(TUN_DEVICE, os.R_OK | os.W_OK):
        raise unavailable(f"{TUN_DEVICE} cannot be opened")
    _ip_program()


def _capabilities() -> int:
    status = Path("/proc/self/status").read_bytes()
    return int(status.partition(b"\nCapEff:")[2].split()[0], 16)


def _ip_program() -> str:
    if program := shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin"):
        return program
    raise unavailable("the program ip is not installed")


@contextmanager
def new_namespace(name: str) -> Iterator[None]:
    """A namespace of this name, which must not exist, for the length of the block."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _KEEPER, "vcapp-link", _ip_program(), name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as keeper:
        assert keeper.stdout is not None
        said: list[str] = []
        while (line := keeper.stdout.readline()) != "made\n":
            if not line:
                raise unavailable(f"`ip netns add` failed ({' '.join(said)})")
            said.append(line.strip())
        try:
            yield
        finally:
            complaint = keeper.communicate("\n")[0]  # a forked child may hold the pipe open
            if (_FOLDER / name).exists():
                raise VcappError(
                    f"the namespace {name} is left over ({complaint.strip()}): remove it with "
                    "`ip netns delete`"
                )


def ip(namespace: str, *words: str, required: bool = True) -> None:
    """Run ``ip`` on the interfaces of one namespace."""
    command = [_ip_program(), "-netns", namespace, *words]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode and required:
        raise unavailable(f"`ip {' '.join(words)}` failed ({done.stderr.strip()})")


def inside(namespace: str, function: Callable[[], Result]) -> Result:
    """Call ``function`` in a new thread within the namespace. What it opens stays there."""

    def call() -> Result:
        with (_FOLDER / namespace).open("rb") as handle:
            if ctypes.CDLL(None, use_errno=True).setns(handle.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), namespace)
        return function()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()
