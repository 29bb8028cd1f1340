"""Add a peak to a fitted Erlang mixture, or take one away, and leave the rest as it is.

A peak is an Erlang branch or an atom. As in HyperStar (Reinecke 2012, section 5.3), the user says
where a branch belongs and the data decide its weight and width. Here only the branches that
overlap it are fitted again, by EM on their joint share of the values. Each gets the mean and the
variance of its share. Since EM can also spoil a good fit, the outcome competes with gentler ones,
which lay the new branch over the old, and the closest to the values wins.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from vcapp._checks import number, positive
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import summarise
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.erlang_mixture import ErlangMixture
from vcapp.distributions.fitters.mixtures.auto import assemble
from vcapp.distributions.fitters.mixtures.em import Cells, expect, maximise
from vcapp.distributions.hyper_erlang import MOST_SHAPE, HyperErlang
from vcapp.distributions.numerics.erlang import log_peak
from vcapp.errors import InputError

#: The starts for a new branch: places and deviations, in units of ``within``.
_PLACES, _WIDTHS = (a.ravel() for a in np.meshgrid([-0.8, -0.4, 0, 0.4, 0.8], [0.15, 0.5, 2]))
_TRIAL_STEPS, _STEPS = 4, 30
#: A branch is fitted again if it has this share of the values around the peak.
_OVERLAP = 0.05


def has_peaks(distribution: Distribution) -> bool:
    """Whether a distribution is made of Erlang branches, so that its peaks can be edited."""
    return isinstance(distribution, HyperErlang | ErlangMixture)


def peaks_of(distribution: Distribution) -> tuple[Floats, Floats]:
    """The places and weights of an Erlang mixture's branches, and then of its atoms."""
    body, origin = _body(distribution)
    atoms, shares = distribution.atoms() if body is not distribution else np.empty((2, 0))
    places = np.r_[origin + body.shapes / body.rates, atoms]
    return places, np.r_[(1 - shares.sum()) * body.weights, shares]


def add_peak(
    distribution: Distribution, values: Any, at: float, within: float | None = None
) -> Distribution:
    """Add a branch to an Erlang mixture, where the values near a point call for it most.

    Parameters
    ----------
    distribution : Distribution
        A fit to ``values`` by the method "auto", "hyper_erlang", "cluster" or "segments".
    values : array_like
        The numbers that it was fitted to.
    at : float
        The place of the new peak.
    within : float, optional
        The farthest that the branch's mean may lie from ``at``. By default it is 5% of ``at``.

    Returns
    -------
    Distribution
        A new mixture. Only the branches near ``at`` differ.

    Raises
    ------
    InputError
        If the distribution is not made of Erlang branches, or no value lies near ``at``.

    Examples
    --------
    >>> from vcapp.distributions import HyperErlang, add_peak
    >>> truth = HyperErlang([0.7, 0.3], [2, 400], [2, 80])
    >>> values = truth.ppf([(i + 0.5) / 200 for i in range(200)])
    >>> len(add_peak(HyperErlang([1], [1], [0.5]), values, at=5).weights)
    2
    """
    draft = _Draft(distribution, values)
    at = number(at, "at")
    within = positive((abs(at) or draft.bins.std) / 20 if within is None else within, "within")
    draft.gather()
    cells = draft.cells
    place, reach = (at - draft.origin) / cells.unit, within / cells.unit
    near = np.abs(cells.means - place) <= 2 * reach + 2 * np.sqrt(cells.variances)
    if place + reach <= 0 or not near.any():
        raise InputError(
            f"there are no values near {at:.4g}, other than any that the fit already keeps exact"
        )
    free = draft.overlapping(near)
    lowest = max(place - reach, cells.means[0] / 2)
    means = np.maximum(place + reach * _PLACES, lowest)
    shapes = np.clip((means / (reach * _WIDTHS)) ** 2, 1, MOST_SHAPE)
    weights = np.full(len(means), cells.weights[near].sum() / 4)
    starts = np.array([weights, shapes, means])[:, :, None]
    others = np.repeat(draft.branches[:, None, free], len(means), axis=1)
    limits = lowest, max(place + reach, lowest), reach / 20
    return draft.refit(free, np.concatenate([others, starts], axis=2), limits)


def remove_peak(distribution: Distribution, values: Any, at: float) -> Distribution:
    """Remove a branch or an atom from an Erlang mixture. Its neighbours take over its values.

    Parameters
    ----------
    distribution : Distribution
        A fit to ``values`` by the method "auto", "hyper_erlang", "cluster" or "segments".
    values : array_like
        The numbers that it was fitted to.
    at : float
        The branch or atom nearest to this value is removed.

    Returns
    -------
    Distribution
        A new mixture. Only the branches near ``at`` differ.

    Raises
    ------
    InputError
        If the distribution is not made of Erlang branches, or that peak cannot be spared.

    Examples
    --------
    >>> from vcapp.distributions import HyperErlang, remove_peak
    >>> truth = HyperErlang([0.7, 0.3], [2, 400], [2, 80])
    >>> values = truth.ppf([(i + 0.5) / 200 for i in range(200)])
    >>> len(remove_peak(truth, values, at=5).weights)
    1
    """
    draft = _Draft(distribution, values)
    index = int(np.argmin(np.abs(peaks_of(distribution)[0] - number(at, "at"))))
    count = draft.branches.shape[1]
    if index >= count:
        atom = draft.atoms[index - count]
        if atom <= draft.origin:
            raise InputError(f"the value {atom:g} must stay exact, since no branch reaches it")
        draft.atoms = np.delete(draft.atoms, index - count)
        draft.shares = np.delete(draft.shares, index - count)
        draft.gather()
        distances = np.abs(draft.cells.means * draft.cells.unit + draft.origin - atom)
        orphans = distances == distances.min()
    elif count == 1:
        raise InputError("the last branch cannot be removed: add another first")
    else:
        draft.gather()
        orphans = draft.owners()[index] / draft.cells.weights
        draft.branches = np.delete(draft.branches, index, axis=1)
    free = draft.overlapping(orphans)
    return draft.refit(free, draft.branches[:, None, free])


def _body(distribution: Distribution) -> tuple[HyperErlang, float]:
    if isinstance(distribution, HyperErlang):
        return distribution, 0.0
    if isinstance(distribution, ErlangMixture):
        return distribution.body, distribution.shift
    if isinstance(distribution, Discrete):
        raise InputError("this fit keeps every value with its exact share, so it has no peaks")
    raise InputError(
        "only a fit that is made of Erlang branches has peaks to edit: use the method auto, "
        "hyper_erlang, cluster or segments"
    )


class _Draft:
    """A mixture that is being edited."""

    cells: Cells
    #: (3, branches) weights, shapes and means, the last in the unit of the cells once gathered.
    branches: Floats

    def __init__(self, distribution: Distribution, values: Any) -> None:
        body, self.origin = _body(distribution)
        self.bins = summarise(values)
        self.atoms, self.shares = np.empty((2, 0)) if body is distribution else distribution.atoms()
        self.branches = np.array([body.weights, body.shapes, body.shapes / body.rates])

    def gather(self) -> None:
        """Find the cells that the atoms leave to the branches."""
        bins = self.bins
        # An atom stands for the cells that are nearest to it, as far as its weight goes.
        smooth = bins.lows > self.origin
        for atom, share in zip(self.atoms, self.shares, strict=True):
            order = np.argsort(np.abs(bins.means - atom))
            counts = bins.counts[order]
            smooth[order[np.cumsum(counts) - counts / 2 < share * bins.count]] = False
        if not smooth.any():
            raise InputError("these are not the values that the distribution was fitted to")
        self.cells = Cells.of(bins.select(smooth), self.origin, bins.integer / 12)
        self.branches[2] /= self.cells.unit

    def owners(self) -> Floats:
        """(branches, cells) each branch's share of the values."""
        return _expect(self.cells, self.branches)[0]

    def overlapping(self, where: np.ndarray) -> np.ndarray:
        """Which branches have much of the values in the cells ``where``."""
        held = self.owners() @ where
        return held >= min(_OVERLAP * held.sum(), held.max())

    def refit(
        self, free: np.ndarray, starts: Floats, limits: tuple[float, float, float] | None = None
    ) -> Distribution:
        """Replace the branches ``free`` by the best that EM makes of (3, starts, branches).

        ``limits`` are the lowest and highest mean of the last branch, and its least deviation.
        """
        owners = self.owners()
        theirs = owners[free].sum(axis=0)
        used = theirs > 1e-6 * self.cells.weights
        cells = replace(
            self.cells,
            weights=theirs[used],
            features=self.cells.features[:, used],
            variances=self.cells.variances[used],
        )
        trials = _iterate(cells, starts, _TRIAL_STEPS, limits)
        best = int(np.argmax(_expect(cells, trials)[1]))
        kept = self.branches[:, ~free]
        moved = np.vstack([owners[~free].sum(axis=1), kept[1:]])
        candidates = [
            np.c_[moved, trials[:, best]],
            np.c_[moved, _iterate(cells, trials[:, best], _STEPS, limits)],
        ]
        if limits:  # the new branch may also be laid over the others as they are
            peak = _iterate(cells, starts[:, best], _TRIAL_STEPS, limits, only_last=True)[:, -1]
            shares, _ = _expect(self.cells, np.c_[self.branches, peak])
            held = owners @ (shares[-1] / self.cells.weights)
            for part in 1.0, 0.3, 0.03:
                rest = self.branches.copy()
                rest[0] = np.maximum(rest[0] - part * held, rest[0] / 100)
                candidates.append(np.c_[rest, np.r_[part * held.sum(), peak[1:]]])
        body = min(map(self._mixture, candidates), key=self._distance)
        return assemble(body, self.atoms, self.shares, self.origin, self.bins)

    def _mixture(self, branches: Floats) -> HyperErlang:
        """The branches with whole shapes. The wide ones move to give the values' mean."""
        weights, shapes, means = branches[0] / branches[0].sum(), branches[1].round(), branches[2]
        variances = means**2 / shapes
        shifts = variances * (1 - weights @ means) / (weights @ variances)
        means = np.maximum(means + shifts, means / 2)
        order = np.argsort(means)
        return HyperErlang(weights[order], shapes[order], (shapes / means)[order] / self.cells.unit)

    def _distance(self, body: HyperErlang) -> float:
        """Anderson and Darling's distance from the values, at some hundred of the cells."""
        cells = self.cells
        ranks = np.cumsum(cells.weights) - cells.weights / 2
        some = slice(None, None, -(-len(ranks) // 400))
        misses = body.cdf(cells.means[some] * cells.unit) - ranks[some]
        return float(misses**2 @ (cells.weights / (ranks * (1 - ranks)))[some])


def _expect(cells: Cells, branches: Floats) -> tuple[Floats, Floats]:
    weights, shapes, means = branches
    return expect(cells, np.log(np.maximum(weights, 1e-300)) + log_peak(shapes), shapes, means)


def _iterate(
    cells: Cells,
    branches: Floats,
    steps: int,
    limits: tuple[float, float, float] | None,
    only_last: bool = False,
) -> Floats:
    """EM steps with real shapes. With ``only_last``, the other branches change only in weight."""
    for _ in range(steps):
        shares, _ = _expect(cells, branches)
        weights, _, means = maximise(cells, shares)
        squares = cells.variances + (cells.means - means[..., None]) ** 2
        variances = (shares * squares).sum(axis=-1) / weights
        if limits:
            means[..., -1] = np.clip(means[..., -1], *limits[:2])
            variances[..., -1] = np.maximum(variances[..., -1], limits[2] ** 2)
        shapes = means**2 / np.maximum(variances, means**2 / MOST_SHAPE)
        before, branches = branches, np.array([weights, np.maximum(shapes, 1), means])
        if only_last:
            branches[1:, :-1] = before[1:, :-1]
    return branches
