"""From wanted correlations to couplings and a base."""
