"""The compiled FIFO queue with c servers.

In a FIFO queue a job's fate is known when it arrives. So the whole state is the departure times of
the jobs that were let in, kept in order in a ring whose size is a power of two. A new job starts
when the c-th latest of them leaves (Kiefer and Wolfowitz 1955). A job that leaves at the instant of
an arrival makes room for it.
"""

import numpy as np

from vcapp._compiled.jit import inline, kernel
from vcapp._typing import Floats, Ints

#: Waits, in mean service times, are counted in bins by the leading bits of the float: 128 bins to
#: an octave from 2^-16 to 2^32. Bin 0 holds the jobs that do not wait.
BIN_SHIFT = 45
FIRST_BIN = ((1023 - 16) << 7) - 1
WAIT_BINS = 48 * 128 + 1

#: The places in ``totals``.
LOST, WAIT, SERVICE = range(3)


@inline
def _insert(ring: Floats, mask: int, tail: int, servers: int, departure: float) -> None:
    """Put a departure in its place. It can overtake only those of the other servers."""
    place = tail
    while place > tail - servers + 1 and ring[np.uint64((place - 1) & mask)] > departure:
        ring[np.uint64(place & mask)] = ring[np.uint64((place - 1) & mask)]
        place -= 1
    ring[np.uint64(place & mask)] = departure


@kernel
def serve(
    gaps: Floats,
    work: Floats,
    load: float,
    servers: int,
    capacity: int,
    ring: Floats,
    present: int,
    occupancy: Floats,
    waits: Ints,
    totals: Floats,
) -> tuple[int, int]:
    """Let jobs arrive until the ring is full. Give the number that came, and the number present.

    Time is in units of the mean service, so a job takes ``work`` and comes ``gaps / load`` after
    the one before. Before and after, ``ring`` starts with the times until the ``present`` jobs
    leave. ``occupancy[n]`` gains the time spent with n jobs in the system. Where the work is
    negative, time passes and no job comes.
    """
    mask, pace = len(ring) - 1, 1 / load
    head, tail, now, count = 0, present, 0.0, 0
    lost, waited, served = 0, 0.0, 0.0
    while count < len(gaps) and tail - head < mask:
        last, now = now, now + gaps[count] * pace
        while head < tail and ring[np.uint64(head & mask)] <= now:
            departure = ring[np.uint64(head & mask)]
            occupancy[np.uint64(tail - head)] += departure - last
            last, head = departure, head + 1
        jobs = tail - head
        occupancy[np.uint64(jobs)] += now - last
        if work[count] < 0:
            pass
        elif jobs < capacity:
            start = now if jobs < servers else ring[np.uint64((tail - servers) & mask)]
            _insert(ring, mask, tail, min(servers, jobs + 1), start + work[count])
            tail += 1
            waited += start - now
            served += work[count]
            place = (np.float64(start - now).view(np.int64) >> BIN_SHIFT) - FIRST_BIN
            waits[np.uint64(min(max(int(place), 1 if start > now else 0), WAIT_BINS - 1))] += 1
        else:
            lost += 1
        count += 1
    totals[LOST] += lost
    totals[WAIT] += waited
    totals[SERVICE] += served
    remaining = np.empty(tail - head)
    for job in range(tail - head):
        remaining[job] = ring[(head + job) & mask] - now
    for job in range(tail - head):
        ring[job] = remaining[job]
    return count, tail - head


@kernel
def serve_batches(
    gaps: Floats,
    work: Floats,
    load: float,
    servers: int,
    capacity: int,
    ring: Floats,
    present: int,
    occupancy: Floats,
    waits: Ints,
    totals: Floats,
    batches: Ints,
) -> tuple[int, int]:
    """As `serve`, where the last three records have a row for each batch, and a job names one."""
    start = 0
    while start < len(gaps):
        stop, row = start + 1, batches[start]
        while stop < len(gaps) and batches[stop] == row:
            stop += 1
        some, own = gaps[start:stop], work[start:stop]
        count, present = serve(
            some,
            own,
            load,
            servers,
            capacity,
            ring,
            present,
            occupancy[row],
            waits[row],
            totals[row],
        )
        start += count
        if start < stop:
            break
    return start, present


@kernel
def sweep(
    gaps: Floats,
    work: Floats,
    offered: Floats,
    servers: int,
    capacity: int,
    now: float,
    rings: Floats,
    tails: Ints,
    totals: Floats,
) -> float:
    """Only the ``totals`` (loads, 3), for many loads at once. Give the time of the last arrival.

    Time is in units of the mean gap. A job is let in if the ``capacity``-th latest departure is
    past; 0 stands for no limit. With one server nothing branches, and the loads overlap in the
    processor.
    """
    mask, before = rings.shape[1] - 1, tails.copy()
    for event in range(len(gaps)):
        now += gaps[event]
        for i in range(len(offered)):
            tail, service = tails[i], work[event] * offered[i]
            admitted = (rings[i, np.uint64((tail - capacity) & mask)] <= now) | (capacity == 0)
            start = max(now, rings[i, np.uint64((tail - servers) & mask)])
            if servers == 1:
                rings[i, np.uint64(tail & mask)] = start + service
            elif admitted:
                _insert(rings[i], mask, tail, servers, start + service)
            tails[i] = tail + admitted
            totals[i, WAIT] += (start - now) * admitted
            totals[i, SERVICE] += service * admitted
    totals[:, LOST] += len(gaps) - (tails - before)
    return now
