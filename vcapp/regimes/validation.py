"""Check that the parts of a regime model fit together, since the kernels index without checks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vcapp.errors import InputError
from vcapp.regimes import chain
from vcapp.regimes.cell_chain import context_size
from vcapp.regimes.chain import MOST_CELLS, CellChoice, OddsTable
from vcapp.regimes.runs import LONGEST_RUN, MOST_JOINTS, RunSequence

_LARGEST_AMOUNT = 1e6


def check_parts(names: Sequence[str], variables: Sequence[CellChoice], runs: RunSequence) -> None:
    """Raise an `InputError` that names the first part that is out of place."""
    _require(1 <= runs.length <= LONGEST_RUN, f"a run must have 1 to {LONGEST_RUN} events")
    count = -(-runs.events // runs.length)
    _require(
        count and runs.regimes.shape == (count,) and runs.levels.shape == (len(names), count),
        "each run needs a regime, and a level for each variable",
    )
    _require(len(runs.peaks) == len(names), "each variable needs a row of peaks")
    _require(
        len(runs.joints) <= MOST_JOINTS and (np.diff(np.r_[-1, runs.joints, count - 1]) > 0).all(),
        f"the joints must be at most {MOST_JOINTS} runs before the last, in order",
    )
    for v, (name, own) in enumerate(zip(names, variables, strict=True)):
        try:
            _check_cells(own)
            _require(runs.peaks[v].max() < len(own.shares), "a peak is none of its cells")
            _require(runs.levels[v].max() < len(own.levels), "a run has none of its levels")
            for table in own.tables:
                _check_table(table, len(own.choices), variables, runs)
        except InputError as error:
            raise InputError(f"variable {name!r}: {error}") from None


def _check_cells(own: CellChoice) -> None:
    size = len(own.shares)
    _require(own.missing < size <= MOST_CELLS, f"it must have 1 to {MOST_CELLS} cells of values")
    for shares in own.shares, own.spans:
        _require(
            len(shares) == size and shares.min() > 0 and abs(shares.sum() - 1) < 1e-6,
            "each cell needs a positive share and span, and both must add up to 1",
        )
    _require(len(own.amounts) == size, "each cell needs an amount")
    _require(1 <= len(own.levels) <= MOST_CELLS, f"it must have 1 to {MOST_CELLS} levels")
    amounts = np.r_[own.amounts, own.levels]
    _require(0 <= amounts.min() <= amounts.max() <= _LARGEST_AMOUNT, "an amount is out of range")
    _require(
        len(own.budget_edges) < chain.BUDGETS and (np.diff(own.budget_edges) >= 0).all(),
        f"it must have fewer than {chain.BUDGETS} budget edges, in order",
    )
    _require(len(own.choices) < size and _is_tree(own.choices), "the choices must form a tree")
    _require(len(own.bias) == len(own.choices), "each choice needs a bias")
    _require(
        len(own.tilt) <= chain.LONGEST_TILT and (np.abs(own.tilt) < 1 << 15).all(),
        f"the tilt must be at most {chain.LONGEST_TILT} numbers of 16 bits",
    )
    trees = [table for table in own.tables if len(table.splits)]
    _require(
        len(own.tables) - len(trees) <= chain.MOST_TABLES
        and len(trees) <= chain.MOST_TREES
        and len({context for tree in trees for context in tree.contexts}) <= chain.MOST_INPUTS,
        f"it may have {chain.MOST_TABLES} plain tables, and {chain.MOST_TREES} trees on "
        f"{chain.MOST_INPUTS} contexts",
    )


def _check_table(
    table: OddsTable, choices: int, variables: Sequence[CellChoice], runs: RunSequence
) -> None:
    for slot, variable, lag in table.contexts:
        known = slot in ("regime", *chain.SLOTS) and 0 <= variable < len(variables)
        _require(known and 0 <= lag <= chain.HISTORY, f"{[slot, variable, lag]} is no context")
    _require(len(set(table.contexts)) == len(table.contexts), "a tree names a context twice")
    if len(table.splits):
        rows, used = len(table.splits) + 1, table.splits[:, 0]
        _require(
            rows <= MOST_CELLS
            and _is_tree(table.splits[:, 3:])
            and 0 <= used.min() <= used.max() < len(table.contexts),
            f"a table's splits must form a tree of at most {MOST_CELLS} leaves on its contexts",
        )
    else:
        _require(len(table.contexts) == 1, "a table with no splits must have one context")
        rows = context_size(table.contexts[0], variables, runs)
    _require(table.weights.shape == (rows, choices), f"a table must be {rows} by {choices}")


def _is_tree(children: np.ndarray) -> bool:
    """Whether each node but the first, and each leaf, is reached once, and from an earlier node."""
    count = len(children)
    expected = np.r_[-count - 1 : 0, 1:count] if count else []
    later = (children < 0) | (children > np.arange(count)[:, None])
    return np.array_equal(np.sort(children, axis=None), expected) and bool(later.all())


def _require(holds: Any, message: str) -> None:
    if not holds:
        raise InputError(message)
