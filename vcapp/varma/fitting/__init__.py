"""From wanted correlations to a valid base."""
