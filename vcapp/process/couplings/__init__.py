"""How a base value becomes a value of a marginal, and the correlation that results (ω)."""
