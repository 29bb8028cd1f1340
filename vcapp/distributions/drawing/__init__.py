"""Variates of a chain of phases, given as arrays. ``rvs`` and the named generators use these."""
