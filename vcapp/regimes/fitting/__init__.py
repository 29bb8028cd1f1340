"""From a trace to a regime model: its digest, its runs, the tables, and their calibration."""
