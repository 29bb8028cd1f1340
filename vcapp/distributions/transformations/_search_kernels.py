"""The similarity step, the transportation problem and the annealing, on triangular chains.

``flows`` is (n + 1, n + 1): row 0 is the initial vector, and row i + 1 has the moves of phase i.
"""

import math

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._typing import Floats, Ints, Words


@kernel
def transport(supply: Floats, demand: Floats, givers: Ints, takers: Ints, plan: Floats) -> None:
    """Fill ``plan`` by the north-west corner rule, with rows and columns in the given orders."""
    plan.fill(0.0)
    n, row, column = len(givers), 0, 0
    left, wanted = supply[givers[0]], demand[takers[0]]
    while row < n and column < n:
        moved = min(left, wanted)
        plan[givers[row], takers[column]] = moved
        left, wanted = left - moved, wanted - moved
        if left <= 0:
            row += 1
            left = supply[givers[min(row, n - 1)]]
        else:
            column += 1
            wanted = demand[takers[min(column, n - 1)]]


@kernel
def bounds(flows: Floats, rates: Floats, i: int, j: int) -> tuple[float, float]:
    """The least and the greatest δ / π(i) for which a step leaves no entry negative."""
    low, high = -1.0, math.inf
    for target in range(j + 1, len(flows)):
        if flows[j + 1, target] > 0:
            low = max(low, -flows[i + 1, target] / flows[j + 1, target])
    for source in range(i + 1):
        if flows[source, i] > 0:
            high = min(high, flows[source, j] / flows[source, i])
    if rates[j] > rates[i]:
        high = min(high, flows[i + 1, j] / (rates[j] - rates[i]))
    elif rates[j] < rates[i]:
        low = max(low, flows[i + 1, j] / (rates[j] - rates[i]))
    return low, high


@inline
def _sum(a: float, b: float) -> float:
    """a + b, as exactly 0 where only the rounding error of a cancellation is left."""
    return a + b if a + b > 1e-15 * a else 0.0


@kernel
def step(flows: Floats, rates: Floats, i: int, j: int, share: float) -> None:
    """Apply the similarity step with δ = ``share`` π(i), in place."""
    for source in range(i + 1):
        flows[source, j] = _sum(flows[source, j], -share * flows[source, i])
        flows[source, i] *= 1 + share
    flows[i + 1, j] = _sum(flows[i + 1, j], -share * (rates[j] - rates[i]))
    total = 0.0
    for target in range(i + 1, len(flows)):
        flows[i + 1, target] = _sum(flows[i + 1, target], share * flows[j + 1, target])
        total += flows[i + 1, target]
    for target in range(i + 1, len(flows)):
        flows[i + 1, target] *= rates[i] / total


@inline
def _sort(order: Ints, keys: Floats, sign: float) -> None:
    """By insertion, since the order seldom changes from one step to the next."""
    for place in range(1, len(order)):
        while place and sign * keys[order[place]] < sign * keys[order[place - 1]]:
            order[place], order[place - 1] = order[place - 1], order[place]
            place -= 1


@inline
def _joint_moment(
    flows: Floats, rates: Floats, sign: float, work: Floats, orders: Ints, plan: Floats
) -> float:
    """The greatest first joint moment of a MAP on the chain or, with the sign -1, the least."""
    n = len(rates)
    time, aged, exits, before, after = work[0], work[1], work[2], work[3], work[4]
    for j in range(n):
        entering, carried = flows[0, j], 0.0
        for i in range(j):
            entering += time[i] * flows[i + 1, j]
            carried += aged[i] * flows[i + 1, j]
        time[j] = entering / rates[j]
        aged[j] = (carried + time[j]) / rates[j]
        exits[j] = time[j] * flows[j + 1, n]
        before[j] = aged[j] / time[j] if time[j] > 0 else 0.0
    for i in range(n - 1, -1, -1):
        left = 1.0
        for j in range(i + 1, n):
            left += flows[i + 1, j] * after[j]
        after[i] = left / rates[i]
    _sort(orders[0], before, -1.0)
    _sort(orders[1], after, -sign)
    transport(exits, flows[0], orders[0], orders[1], plan)
    total = 0.0
    for i in range(n):
        for j in range(n):
            total += plan[i, j] * before[i] * after[j]
    return total


@inline
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@kernel
def anneal(
    key: Words,
    best: Floats,
    rates: Floats,
    sign: float,
    price: float,
    heats: Floats,
    copies: Floats,
    work: Floats,
    orders: Ints,
) -> float:
    """Improve ``best`` in place, with one random step at each heat; give its score.

    That is the joint moment times ``sign``, less the ``price`` of each entry that is not 0.
    """
    n, state = len(rates), random_streams.seed(key, 0, 0)
    current, trial, plan = copies[0], copies[1], copies[2]
    _copy(best, current)
    score = record = -math.inf
    for number in range(-1, len(heats)):
        _copy(current, trial)
        u, state = random_streams.uniform(state)
        # Several steps at once get past the corners at which each one alone is a loss.
        for _ in range(0 if number < 0 else 1 + int(3 * u * u)):
            u, state = random_streams.uniform(state)
            pair = int(u * n * (n - 1))
            i, j = pair // (n - 1), pair % (n - 1)
            i, j = (i, j + 1) if i <= j else (j, i)
            low, high = bounds(trial, rates, i, j)
            u, state = random_streams.uniform(state)
            share = max(low, -0.95) if u < 0.5 else min(high, 20.0)
            u, state = random_streams.uniform(state)
            step(trial, rates, i, j, share if u > 0.7 else share * (u / 0.7) ** 4)
        found = sign * _joint_moment(trial, rates, sign, work, orders, plan)
        for i in range(n + 1):
            for j in range(n + 1):
                found -= price * (trial[i, j] > 0)
        u, state = random_streams.uniform(state)
        if found > score + heats[max(number, 0)] * math.log(u):
            score = found
            _copy(trial, current)
            if score > record:
                record = score
                _copy(trial, best)
    return record
