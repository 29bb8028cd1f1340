"""A drawing of a chain's phases."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.discrete import DiscretePhaseType
from vcapp.distributions.forms.arguments import chain_of, check_phase_type
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.blocks import find_branches
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType, check_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 64
_RADIUS = 0.24
_PITCH = 1.15, 0.85
_INK, _FILL, _ENTRY, _BACK = "#30343b", "#dce9f7", "#1b7f4b", "#b5482a"


def plot_phases(distribution: PhaseType | DiscretePhaseType, ax: "Axes | None" = None) -> "Axes":
    """Draw the phases of a distribution as a graph.

    A circle shows a phase's rate or, if discrete, its probability of leaving at each step. Green
    arrows show the initial probabilities. Other arrows show the probability of a transition, unless
    it is 1, and are red if they lead back. A long Erlang branch is drawn as one circle.

    Parameters
    ----------
    distribution : PhaseType or DiscretePhaseType
        The distribution, which may need at most 64 circles.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> ax = forms.plot_phases(forms.coxian([2, 1], [0.5]))
    """
    check_phase_type(distribution, "plot_phases", discrete=True)
    start, moves, texts = _nodes(distribution)
    check_size(len(start), "a readable drawing", _MOST_DRAWN, "look at its generator instead")
    places = _places(start, moves) * _PITCH
    shares = moves / moves.sum(axis=1, keepdims=True)
    bends = {(i, j): _bend(places, i, j, moves) for i, j in zip(*np.nonzero(moves), strict=True)}
    tops = [_along(places[i], places[j], bend, 0.5) for (i, j), bend in bends.items()]
    low, high = np.min([*places, *tops], axis=0) - [0.85, 0.4], np.max([*places, *tops], axis=0)
    high += [0.4, 0.65]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=tuple(high - low)).add_axes((0, 0, 1, 1))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    circles = [_circle(ax, place, text) for place, text in zip(places, [*texts, None], strict=True)]
    for (i, j), bend in bends.items():
        colour = _BACK if places[j, 0] < places[i, 0] else _INK
        _arrow(ax, places[i], places[j], colour, bend, circles[i], circles[j])
        if shares[i, j] < 1 - 1e-12:
            part = 0.5 if bend else min(0.55 / np.hypot(*(places[j] - places[i])), 0.5)
            _label(ax, _along(places[i], places[j], bend, part), f"{shares[i, j]:.3g}", colour)
    for phase in np.flatnonzero(start):
        alone = not moves[:, phase].any()
        tail = places[phase] + ([-0.62, 0.0] if alone else [-0.3, 0.44])
        _arrow(ax, tail, places[phase], _ENTRY, 0.0, None, circles[phase])
        _label(ax, tail + np.array([0.0, 0.1]), f"{start[phase]:.3g}", _ENTRY)
    return ax


def _nodes(distribution: Any) -> tuple[Floats, Floats, list[str]]:
    if isinstance(distribution, HyperErlang) and distribution.shapes.max() > 8:
        shapes, rates = distribution.shapes, distribution.rates
        texts = [f"{n:,} ×\n{rate:.3g}" for n, rate in zip(shapes, rates, strict=True)]
        return distribution.weights, np.outer(rates, np.eye(len(rates) + 1)[-1]), texts
    start, moves = chain_of(distribution, "plot_phases", discrete=True)
    return start, moves, [f"{rate:.3g}" for rate in moves.sum(axis=1)]


def _places(start: Floats, moves: Floats) -> Floats:
    """(n + 1, 2) a row for each branch or unconnected part, with absorption to the right."""
    from scipy.sparse.csgraph import connected_components

    count, rows = connected_components(moves[:, :-1] > 0, connection="weak")
    order = phase_order(moves) if np.tril(moves).any() and not find_branches(moves) else None
    ordered = np.array(order or range(len(start)))
    places = np.zeros((len(start) + 1, 2))
    spacing = 1.0 if (start[moves[:, :-1].any(axis=0)] == 0).all() else 1.3
    for row in range(count):
        own = ordered[rows[ordered] == row]
        places[own, 0], places[own, 1] = np.arange(-len(own), 0), -row * spacing
    places[-1] = max(count - 3, 0) / 4, -(count - 1) * spacing / 2
    return places


def _bend(places: Floats, i: int, j: int, moves: Floats) -> float:
    """The curvature of an arrow: under the row if it leads back or out, over it if it skips."""
    step = (places[j, 0] - places[i, 0]) / _PITCH[0]
    if j == len(moves):
        return 0.0 if places[i, 0] == -_PITCH[0] else 0.3
    return 0.0 if 0 < step < 1.5 else -0.42 if step > 0 else -min(0.6, 0.3 - 0.4 / step)


def _along(tail: Floats, head: Floats, bend: float, part: float) -> Floats:
    """A point on matplotlib's quadratic arc."""
    step = head - tail
    control = (tail + head) / 2 + bend * np.array([step[1], -step[0]])
    return (1 - part) ** 2 * tail + 2 * part * (1 - part) * control + part**2 * head


def _circle(ax: "Axes", place: Floats, text: str | None) -> Any:
    from matplotlib.patches import Circle

    radius, fill = (_RADIUS, _FILL) if text else (_RADIUS / 2, _INK)
    ax.text(place[0], place[1], text or "", ha="center", va="center", fontsize=7, color=_INK)
    return ax.add_patch(Circle((place[0], place[1]), radius, facecolor=fill, edgecolor=_INK))


def _arrow(
    ax: "Axes", tail: Any, head: Any, colour: str, bend: float, source: Any, target: Any
) -> None:
    from matplotlib.patches import FancyArrowPatch

    style: dict[str, Any] = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}"}
    style.update(mutation_scale=9, linewidth=0.9, color=colour, shrinkA=0, shrinkB=0)
    ax.add_patch(FancyArrowPatch(tail, head, patchA=source, patchB=target, **style))


def _label(ax: "Axes", place: Floats, text: str, colour: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(place[0], place[1], text, ha="center", va="center", fontsize=7, color=colour, bbox=box)
