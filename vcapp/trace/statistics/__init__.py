"""The statistics of a trace, in memory or chunk by chunk."""
