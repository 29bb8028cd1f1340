"""Measuring a trace and its models, and judging the differences."""
