"""A model held against a trace: tables, plots, a verdict in plain words, and an HTML page."""

from vcapp.report.comparing import compare
from vcapp.report.comparison import Comparison
from vcapp.report.plots.dependence import (
    plot_burstiness,
    plot_correlation,
    plot_correlation_grid,
    plot_sequence,
)
from vcapp.report.plots.marginals import plot_density, plot_joint, plot_qq, plot_tail
from vcapp.report.plots.pairs import plot_pairs
from vcapp.report.plots.queues import plot_calibration, plot_queue, plot_queue_length
from vcapp.report.topics.cycle import plot_counts, plot_cycle
from vcapp.report.topics.detection import plot_detection
from vcapp.report.topics.ranks import plot_rank_correlation
from vcapp.report.topics.rooms import plot_waiting_room

__all__ = [
    "Comparison",
    "compare",
    "plot_burstiness",
    "plot_calibration",
    "plot_correlation",
    "plot_correlation_grid",
    "plot_counts",
    "plot_cycle",
    "plot_density",
    "plot_detection",
    "plot_joint",
    "plot_pairs",
    "plot_qq",
    "plot_queue",
    "plot_queue_length",
    "plot_rank_correlation",
    "plot_sequence",
    "plot_tail",
    "plot_waiting_room",
]
