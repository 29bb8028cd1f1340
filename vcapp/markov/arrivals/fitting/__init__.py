"""From a trace, or from given moments, to a MAP."""
