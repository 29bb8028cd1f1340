"""A distribution's poles as blocks, and its initial vector on such blocks.

Mocanu and Commault (1999) give each real eigenvalue a phase, and each pair -a ± ic a
feedback-Erlang block of b phases with λ = a + c / tan(2π/b) and z^(1/b) = c / (λ sin(2π/b)). That
block's own tail falls at the rate a - c tan(π/b), which must not be below the distribution's.

The initial vector solves a linear system: the Laplace transforms must agree. It is solved by least
squares on many points, with or without the constraint of no negative entry, and checked on others.
Unlike a similarity matrix, this keeps the distribution where the vector itself is ill-determined,
as it is for nearly equal rates.
"""

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.numerics.blocks import Block, Branches, branch_transforms, find_branches
from vcapp.distributions.numerics.chain import decay_rates, transform

_TOLERANCE = 2e-11


def poles(moves: Floats) -> tuple[list[Block], np.ndarray]:
    """The parts of a chain that are blocks already, and the other parts' decay rates."""
    from scipy.sparse.csgraph import connected_components

    count, parts = connected_components(moves[:, :-1] > 0, connection="strong")
    blocks, rates = [], [np.empty(0, dtype=complex)]
    for part in range(count):
        inside = np.r_[parts == part, False]
        rows = moves[inside[:-1]]
        own = np.column_stack([rows[:, inside], rows[:, ~inside].sum(axis=1)])
        if found := find_branches(own):
            blocks += found[0]
        else:
            rates.append(decay_rates(own))
    return blocks, np.concatenate(rates)


def pole_blocks(moves: Floats, margin: float = 0.0) -> list[Block]:
    """Blocks with all of a chain's eigenvalues, the slowest tail first.

    A larger ``margin``, below 1, gives longer blocks whose own tails matter less.
    """
    blocks, rates = poles(moves)
    slowest = min([*rates.real, *(block.decay for block in blocks)])
    for rate in rates[rates.imag >= 0]:
        real, imaginary = float(rate.real), float(rate.imag)
        if imaginary <= 1e-8 * real:
            blocks += [Block(1, real)] * (2 if imaginary else 1)
            continue
        room = max((real - slowest) * (1 - margin), 1e-9 * imaginary)
        length = max(int(np.pi / np.arctan(room / imaginary) + 1e-6) + 1, 3)
        angle = 2 * np.pi / length
        speed = real + imaginary / np.tan(angle)
        blocks.append(Block(length, speed, (imaginary / (speed * np.sin(angle))) ** length))
    return sorted(blocks, key=lambda block: block.decay)


def start_on(
    branches: Branches, start: Floats, moves: Floats, signed: bool = False
) -> Floats | None:
    """The initial vector with which ``branches`` have a chain's distribution, if there is one."""
    from scipy.optimize import nnls

    columns, target = _equations(branches, start, moves)
    fitted = np.vstack([columns[::2].real, columns[::2].imag])
    wanted = np.r_[target[::2].real, target[::2].imag]
    sizes = np.maximum(np.abs(fitted).max(axis=0), 1e-300)
    if signed:
        vector = np.linalg.lstsq(fitted / sizes, wanted, rcond=1e-15)[0]
    else:
        try:
            vector = nnls(fitted / sizes, wanted, maxiter=30 * len(sizes))[0]
        except RuntimeError:
            return None
    vector = np.where(np.abs(vector) > 1e-14, vector, 0.0) / sizes
    return vector / vector.sum() if np.abs(columns @ vector - target).max() < _TOLERANCE else None


def has_distribution(vector: Floats, branches: Branches, start: Floats, moves: Floats) -> bool:
    """Whether ``branches``, entered by ``vector``, have a chain's distribution."""
    columns, target = _equations(branches, start, moves)
    return bool(np.abs(columns @ vector - target).max() < _TOLERANCE)


def _equations(branches: Branches, start: Floats, moves: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The transforms of the branches' phases and of the chain, scaled to show relative errors."""
    blocks = [block for branch in branches for block in branch]
    slowest, fastest = min(b.decay for b in blocks), max(b.rate for b in blocks)
    count = int(24 * np.log10(1e3 * fastest / slowest)) + 4 * sum(b.length for b in blocks)
    radii = np.geomspace(slowest / 30, 30 * fastest, count)
    # The last points lie near the dominant pole, where the far tail shows however light it is.
    near = -slowest * (1 - np.geomspace(0.02, 1, 8))
    points = np.r_[1j * radii, radii[::4], near]
    with np.errstate(all="ignore"):
        target = transform(start, moves, points)
        sizes = np.r_[np.ones(count), np.maximum(np.abs(target[count:]), 1e-30)]
        columns = branch_transforms(branches, points) / sizes[:, None]
        usable = (np.abs(columns) < 1e100).all(axis=1) & np.isfinite(target)
    return columns[usable], target[usable] / sizes[usable]
