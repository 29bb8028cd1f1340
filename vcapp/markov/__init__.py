"""Markovian arrival processes: matching, fitting and exact queues; and models of packet loss."""

from vcapp.markov.arrivals.diagnostics import MAPDiagnostics
from vcapp.markov.arrivals.fitting.methods import fit_map
from vcapp.markov.arrivals.model import MAP, solve_queue
from vcapp.markov.loss.fitting import fit_loss, lost_packets
from vcapp.markov.loss.model import LossModel

__all__ = [
    "MAP",
    "LossModel",
    "MAPDiagnostics",
    "fit_loss",
    "fit_map",
    "lost_packets",
    "solve_queue",
]
