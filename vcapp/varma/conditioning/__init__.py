"""A Gaussian base given what was seen of it: its likelihood, its hidden values and its future."""
