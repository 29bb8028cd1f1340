"""The generators that evaluate the distribution, on a ladder of transition matrices.

``ladder[k]`` is (n, n + 1): where the chain is after ``horizon`` / 2^(k + 1), absorption last. A
time's binary digits tell which of them to multiply.
"""

from vcapp._compiled import random_streams
from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Words


@kernel
def invert(
    key: Words, start: Floats, ladder: Floats, horizon: float, rows: Floats, out: Floats
) -> tuple[int, int]:
    """Bisect for F(x) = u. Returns the numbers of uniforms and of evaluations of F."""
    state, n, uniforms, evaluations = random_streams.seed(key, 0, 0), len(start), 0, 0
    for event in range(len(out)):
        left, state = random_streams.uniform(state)
        uniforms += 1
        for i in range(n):
            rows[0, i] = start[i]
        here, time, step = 0, 0.0, horizon
        for level in range(len(ladder)):
            step /= 2
            absorbed = 0.0
            for i in range(n):
                absorbed += rows[here, i] * ladder[level, i, n]
            evaluations += 1
            if absorbed < left:
                left, time = left - absorbed, time + step
                for j in range(n):
                    total = 0.0
                    for i in range(n):
                        total += rows[here, i] * ladder[level, i, j]
                    rows[1 - here, j] = total
                here = 1 - here
        out[event] = time + step / 2
    return uniforms, evaluations


@kernel
def densities(
    ladder: Floats, horizon: float, exits: Floats, times: Floats, spare: Floats, out: Floats
) -> None:
    """Row e of ``out``: the density at ``times[e]``, from each first phase."""
    n = len(exits)
    for event in range(len(times)):
        for i in range(n):
            out[event, i] = exits[i]
        left, step = times[event], horizon
        for level in range(len(ladder)):
            step /= 2
            while left >= step:
                left -= step
                for i in range(n):
                    spare[i] = 0.0
                    for j in range(n):
                        spare[i] += ladder[level, i, j] * out[event, j]
                for i in range(n):
                    out[event, i] = spare[i]
