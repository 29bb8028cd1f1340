"""The walk along a capture's records, each of which says where the next one starts."""

from collections.abc import Callable
from functools import cache
from typing import Any


def walk(data: Any, at: int, field: int, big: bool, header: int, ng: bool, starts: Any) -> int:
    """Put the offsets of the records from ``at`` on into ``starts``, and return their number.

    A record's size is ``header`` plus the 32-bit number that lies ``field`` bytes into it, which
    is ``big``-endian or not. The walk stops before a record that does not end within ``data``. In
    pcapng (``ng``) it also stops before a block that is too short, and before a section or an
    interface, which change the meaning of what follows. ``starts`` gets the end as one more entry.
    """
    count, step = 0, -1 if big else 1
    while count < len(starts) - 1 and at + 12 <= len(data):
        low = at + field + 3 * big
        size = header + data[low] + 256 * data[low + step] + 65536 * data[low + 2 * step]
        size += 16777216 * data[low + 3 * step]
        kind = data[at + 3 * big]
        if at + size > len(data) or (ng and (size < 12 or kind == 1 or kind == 10)):
            break
        starts[count] = at
        count += 1
        at += size
    starts[count] = at
    return count


@cache
def compiled_walk() -> Callable[..., int]:
    """`walk` as a kernel. A short capture is read sooner than numba is loaded."""
    from vcapp._compiled.jit import kernel

    return kernel(walk)
