"""The generators that play a chain, as Reinecke (2012, section 3.5) states them.

Each fills ``out`` and returns how many uniform numbers and logarithms it took. ``cumulative`` has
the distribution function of the phase after each phase, and in its last row that of the first.
"""

import math

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._compiled.random_streams import State
from vcapp._typing import Floats, Ints, Words

_SMALL = 2.0**-900
_LOG_SMALL = math.log(_SMALL)


@inline
def _pick(cumulative: Floats, row: int, state: State) -> tuple[int, State]:
    u, state = random_streams.uniform(state)
    index = 0
    while cumulative[row, index] <= u:
        index += 1
    return index, state


@inline
def _erlang(length: int, state: State) -> tuple[float, State]:
    """The sum of unit phases from one logarithm. The product is kept from underflowing."""
    product, lifted = 1.0, 0.0
    for _ in range(length):
        u, state = random_streams.uniform(state)
        product *= u
        if product < _SMALL:
            product, lifted = product / _SMALL, lifted + _LOG_SMALL
    return -math.log(product) - lifted, state


@inline
def _loops(feedback: float, state: State) -> tuple[int, State]:
    """A geometric number of returns, from two logarithms."""
    u, state = random_streams.uniform(state)
    return int(math.log(u) / math.log(max(feedback, 1e-300))), state


@kernel
def play(key: Words, cumulative: Floats, rates: Floats, out: Floats) -> tuple[int, int]:
    """An exponential time in each phase on the way."""
    state, n, uniforms, logs = random_streams.seed(key, 0, 0), len(rates), 0, 0
    for event in range(len(out)):
        phase, state = _pick(cumulative, n, state)
        uniforms += 1
        total = 0.0
        while phase < n:
            u, state = random_streams.uniform(state)
            total -= math.log(u) / rates[phase]
            phase, state = _pick(cumulative, phase, state)
            uniforms, logs = uniforms + 2, logs + 1
        out[event] = total
    return uniforms, logs


@kernel
def count(
    key: Words, cumulative: Floats, rates: Floats, visits: Ints, out: Floats
) -> tuple[int, int]:
    """The visits to each phase are counted, and make one Erlang time (Neuts and Pagano 1981)."""
    state, n, uniforms, logs = random_streams.seed(key, 0, 0), len(rates), 0, 0
    for event in range(len(out)):
        phase, state = _pick(cumulative, n, state)
        uniforms += 1
        while phase < n:
            visits[phase] += 1
            phase, state = _pick(cumulative, phase, state)
            uniforms += 1
        total = 0.0
        for phase in range(n):
            time, state = _erlang(visits[phase], state)
            total += time / rates[phase]
            uniforms, logs = uniforms + visits[phase], logs + 1
            visits[phase] = 0
        out[event] = total
    return uniforms, logs


@kernel
def simple_play(key: Words, cumulative: Floats, rates: Floats, out: Floats) -> tuple[int, int]:
    """A line of phases, from a random one to the end."""
    state, uniforms, logs = random_streams.seed(key, 0, 0), 0, 0
    for event in range(len(out)):
        first, state = _pick(cumulative, 0, state)
        uniforms += 1
        total = 0.0
        for phase in range(first, len(rates)):
            u, state = random_streams.uniform(state)
            total -= math.log(u) / rates[phase]
            uniforms, logs = uniforms + 1, logs + 1
        out[event] = total
    return uniforms, logs


@kernel
def simple_count(
    key: Words, cumulative: Floats, entries: Ints, blocks: Floats, out: Floats
) -> tuple[int, int]:
    """One Erlang time. ``entries`` and ``blocks`` are those of ``layout.BlockLayout``."""
    state, uniforms, logs = random_streams.seed(key, 0, 0), 0, 0
    for event in range(len(out)):
        entry, state = _pick(cumulative, 0, state)
        time, state = _erlang(entries[entry, 1], state)
        out[event] = time / blocks[entries[entry, 0], 1]
        uniforms, logs = uniforms + 1 + entries[entry, 1], logs + 1
    return uniforms, logs


@kernel
def play_blocks(
    key: Words, cumulative: Floats, entries: Ints, blocks: Floats, alike: bool, out: Floats
) -> tuple[int, int]:
    """An Erlang time for each block to the branch's end or, if they are ``alike``, one for all."""
    state, uniforms, logs = random_streams.seed(key, 0, 0), 0, 0
    for event in range(len(out)):
        entry, state = _pick(cumulative, 0, state)
        uniforms += 1
        first, phases, end = entries[entry, 0], entries[entry, 1], entries[entry, 2]
        total = 0.0
        for block in range(first, end):
            loops, state = _loops(blocks[block, 2], state)
            phases += (loops + (block > first)) * int(blocks[block, 0])
            uniforms, logs = uniforms + 1, logs + 2
            if block == end - 1 or not alike:
                time, state = _erlang(phases, state)
                total += time / blocks[block, 1]
                uniforms, logs, phases = uniforms + phases, logs + 1, 0
        out[event] = total
    return uniforms, logs
