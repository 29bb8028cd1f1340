"""Markovian arrival processes: matching, fitting and exact queues; and models of packet loss."""

from vcapp.markov.diagnostics import MAPDiagnostics
from vcapp.markov.fitting import fit_map
from vcapp.markov.loss import LossModel
from vcapp.markov.loss_fitting import fit_loss, lost_packets
from vcapp.markov.model import MAP
from vcapp.markov.queues import solve_queue

__all__ = [
    "MAP",
    "LossModel",
    "MAPDiagnostics",
    "fit_loss",
    "fit_map",
    "lost_packets",
    "solve_queue",
]
