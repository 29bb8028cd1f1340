"""The classic generators of phase-type variates, their costs, and reordering to lower them."""

from vcapp.distributions.drawing.plans import Cost
from vcapp.distributions.generators.named import (
    GENERATORS,
    cost,
    cost_table,
    counted_cost,
    generate,
)
from vcapp.distributions.generators.ordering import reorder, swap_blocks

__all__ = [
    "GENERATORS",
    "Cost",
    "cost",
    "cost_table",
    "counted_cost",
    "generate",
    "reorder",
    "swap_blocks",
]
