"""Conversions between forms of one distribution (Cumani 1982; Reinecke 2012, section 2.4)."""

from collections.abc import Iterator, Sequence

import numpy as np

from vcapp._checks import one_of, positive, whole_number
from vcapp._typing import Floats
from vcapp.distributions.forms.arguments import Chain, acyclic_order, chain_of, signed_chain
from vcapp.distributions.forms.basic_series import basic_series, line_moves, series_chain
from vcapp.distributions.forms.spectrum import pole_blocks, poles, start_on
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.blocks import Block, SignedForm, branch_moves
from vcapp.distributions.numerics.chain import MOST_DENSE_STATES
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain
from vcapp.errors import InputError

#: The time to compute the canonical form grows with the cube of the number of states.
_MOST_CANONICAL_STATES = 1000


def to_triangular(distribution: Chain) -> Chain:
    """Renumber the phases of an acyclic distribution so that its matrix is upper triangular.

    Parameters
    ----------
    distribution : PhaseType or DiscretePhaseType
        An acyclic distribution.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The same distribution, in which every transition leads to a later phase.

    Raises
    ------
    InputError
        If the distribution is cyclic.

    Examples
    --------
    >>> import vcapp
    >>> from vcapp.distributions import forms
    >>> forms.to_triangular(vcapp.PhaseType([0, 1], [[-1, 0], [2, -2]])).generator.tolist()
    [[-2.0, 2.0], [0.0, -1.0]]
    """
    start, moves = chain_of(distribution, "a triangular form", discrete=True)
    order = np.array(acyclic_order(moves, "a triangular form"))
    if not np.tril(moves).any():
        order.sort()
    return from_chain(start[order], moves[order][:, np.append(order, -1)], distribution.integer)


def to_canonical(distribution: Chain, form: str = "series") -> Chain:
    """Convert an acyclic distribution to one of Cumani's three canonical forms.

    Parameters
    ----------
    distribution : PhaseType or DiscretePhaseType
        An acyclic distribution with at most 1,000 states.
    form : {"series", "A", "B"}, default "series"
        ``"series"`` (CF-1) is a line of phases with rising rates that may be entered anywhere.
        ``"A"`` begins in the fastest phase, which ends or leads anywhere into a line of the others.
        ``"B"`` is Coxian, with falling rates.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The same distribution, with one phase for each phase that the original can reach. All three
        forms have the same elementary series.

    Raises
    ------
    InputError
        If the distribution is cyclic or too large.

    References
    ----------
    Cumani (1982).

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.to_canonical(forms.hyperexponential([0.5, 0.5], [1, 2])).alpha
    array([0.25, 0.75])
    """
    one_of(form, "form", ("series", "A", "B"))
    start, moves = chain_of(distribution, "a canonical form", discrete=True)
    check_size(len(start), "the canonical form", _MOST_CANONICAL_STATES)
    weights, rates = basic_series(start, moves, acyclic_order(moves, "a canonical form"))
    start, moves = series_chain(weights, rates)
    if form == "A":
        moves = line_moves(np.r_[rates[0], rates[:0:-1]])
        moves[0, 1:] = rates[0] * start
    elif form == "B":
        reaching = np.r_[np.cumsum(start)[::-1], 0.0]
        reached = np.where(reaching[:-1] > 0, reaching[:-1], 1.0)
        moves = line_moves(rates * reaching[1:] / reached)
        moves[:, -1] = rates * np.where(reaching[:-1] > 0, weights[1:] / reached, 1.0)
    if form != "series":
        start = np.eye(1, len(start))[0]
    return from_chain(start, moves, distribution.integer)


def to_coxian(distribution: Chain) -> Chain:
    """Convert an acyclic distribution to Coxian form, which is the canonical form ``"B"``.

    Parameters
    ----------
    distribution : PhaseType or DiscretePhaseType
        An acyclic distribution with at most 1,000 states.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The same distribution, as a line that is entered at its first phase and may end after any.

    Raises
    ------
    InputError
        If the distribution is cyclic or too large.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.to_coxian(forms.hyperexponential([0.5, 0.5], [1, 2])).generator.tolist()
    [[-2.0, 0.5], [0.0, -1.0]]
    """
    return to_canonical(distribution, "B")


def to_hyperexponential(distribution: PhaseType) -> HyperErlang:
    """Convert a distribution to a mixture of exponential distributions, if it is one.

    No other form with the same rates gives a MAP a higher lag-1 autocorrelation.

    Parameters
    ----------
    distribution : PhaseType
        A continuous phase-type distribution.

    Returns
    -------
    HyperErlang
        The same distribution, with one phase in each branch and rising rates.

    Raises
    ------
    InputError
        If it has no such form, as when its squared coefficient of variation is below 1.

    References
    ----------
    Buchholz, Felko and Kriege (2013), theorem 4.1.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.to_hyperexponential(forms.coxian([2, 1], [0.25])).weights.round(6).tolist()
    [0.5, 0.5]
    """
    start, moves = chain_of(distribution, "a hyperexponential form")
    found = hyperexponential_form(start, moves)
    if found is not None:
        return found
    scv = distribution.var() / distribution.mean() ** 2
    reason = "its density is no mixture of exponential ones with positive weights"
    if scv < 1 - 1e-9:
        reason = (
            f"its squared coefficient of variation is {scv:.6g}, and would have to be 1 or more"
        )
    raise InputError(
        f"this distribution has no hyperexponential form, because {reason}: use widest_form to "
        "search for the form that allows the most correlation"
    )


def hyperexponential_form(start: Floats, moves: Floats) -> HyperErlang | None:
    """A chain's hyperexponential form, or None."""
    if moves[:, :-1].any():
        blocks, others = poles(moves)
        pairs = [2 * block.rate - block.decay for block in blocks if block.length == 2]
        rates = np.unique([*others.real, *(block.decay for block in blocks), *pairs])
        weights = start_on([[Block(1, rate)] for rate in rates], start, moves)
        if weights is None:
            return None
    else:
        rates, index = np.unique(moves[:, -1], return_inverse=True)
        weights = np.bincount(index, start).astype(float)
    kept = weights > 0
    return HyperErlang(weights[kept], np.ones(kept.sum()), rates[kept])


def to_monocyclic(distribution: PhaseType, *, most_states: int = 200) -> PhaseType:
    """Convert any distribution to monocyclic form: a line of feedback-Erlang blocks.

    The block with the slowest tail comes first. For an acyclic distribution, the result is the
    series canonical form. A cyclic one may need many more states than it has, since each pair of
    complex poles takes a block, and further phases may be needed to keep the initial vector
    non-negative.

    Parameters
    ----------
    distribution : PhaseType
        A continuous phase-type distribution.
    most_states : int, default 200
        The largest number of states that the result may have.

    Returns
    -------
    PhaseType
        The same distribution.

    Raises
    ------
    InputError
        If no form with at most ``most_states`` states is found.

    References
    ----------
    Mocanu and Commault (1999); Reinecke (2012), section 2.4.

    Examples
    --------
    >>> import vcapp
    >>> from vcapp.distributions import forms
    >>> cyclic = vcapp.PhaseType([1, 0], [[-2, 1], [1, -3]])
    >>> "monocyclic" in forms.forms_of(forms.to_monocyclic(cyclic))
    True
    """
    most = whole_number(most_states, "most_states", 1, MOST_DENSE_STATES)
    start, moves = chain_of(distribution, "a monocyclic form")
    if phase_order(moves) is not None:
        check_size(len(start), "the monocyclic form", most, "raise most_states")
        return to_canonical(distribution)
    choices = [pole_blocks(moves), pole_blocks(moves, margin=0.5)]
    check_size(_size(choices[0]), "the monocyclic form", most, "raise most_states")
    lines = [line for blocks in dict.fromkeys(map(tuple, choices)) for line in _lines(blocks, most)]
    for line in sorted(lines, key=_size):
        if (vector := start_on([line], start, moves)) is not None:
            return from_chain(vector, branch_moves([line]))
    raise InputError(
        f"no monocyclic form of at most {most:,} states was found, as the density comes close to 0 "
        "or oscillates for long: raise most_states, or keep the distribution as it is"
    )


def _size(blocks: Sequence[Block]) -> int:
    return sum(block.length for block in blocks)


def _lines(blocks: tuple[Block, ...], most: int) -> Iterator[list[Block]]:
    """The blocks alone, and with ever longer Erlang blocks of several rates among them."""
    room = most - _size(blocks)
    if room < 0:
        return
    yield list(blocks)
    octaves = {round(np.log2(b.rate * factor)) for b in blocks for factor in (1, 2, 4, 8, 32)}
    rates = [2.0**octave for octave in sorted(octaves) if 2.0**octave > blocks[0].decay]
    for length in sorted({min(2**power, room) for power in range(13)} - {0}):
        for rate in rates:
            yield sorted([*blocks, Block(length, rate)], key=lambda block: block.decay)


def markovian(form: SignedForm, *, rate: float | None = None, most_states: int = 200) -> PhaseType:
    """Convert a form whose initial vector has negative entries to a proper phase-type form.

    Phases are added at its end. Each added phase of rate λ turns the vector α into α (I + Q/λ), and
    is itself entered with the probability that this removes.

    Parameters
    ----------
    form : SignedForm
        The initial vector and the generator.
    rate : float, optional
        The rate λ of the added phases. By default several are tried.
    most_states : int, default 200
        The largest number of states that the result may have.

    Returns
    -------
    PhaseType
        The same distribution, with a non-negative initial vector.

    Raises
    ------
    InputError
        If no form with at most ``most_states`` states is found.

    References
    ----------
    Reinecke (2012), equations 2.60 to 2.65.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> signed = forms.SignedForm([2, -1], [[-1, 0], [0, -2]])
    >>> forms.equivalent(forms.markovian(signed), forms.hypoexponential([1, 2]))
    True
    """
    start, moves = signed_chain(SignedForm(*form))
    most, n = whole_number(most_states, "most_states", 1, MOST_DENSE_STATES), len(start)
    leaving = moves.sum(axis=1)
    rates = leaving.max() * 2.0 ** np.arange(8) if rate is None else [positive(rate, "rate")]
    for speed in rates:
        vector = start
        entries: list[float] = []
        while vector.min() < -1e-15 and n + len(entries) < most:
            entries.append(float(vector @ moves[:, -1] / speed))
            vector = vector + (vector @ moves[:, :-1] - vector * leaving) / speed
        if (whole := np.r_[vector, entries[::-1]]).min() >= -1e-15:
            longer = line_moves(np.full(len(whole), speed))
            longer[:n] = 0.0
            longer[:n, : n + 1] = moves
            return from_chain(np.maximum(whole, 0.0), longer)
    raise InputError(
        f"no form of at most {most:,} states is free of negative entries: raise most_states, and "
        "check that the density is positive everywhere"
    )
