"""Markovian arrival processes: matching, fitting and exact queues; and models of packet loss."""

from vcapp.markov.diagnostics import MAPDiagnostics
from vcapp.markov.fitting import fit_map
from vcapp.markov.model import MAP

__all__ = ["MAP", "MAPDiagnostics", "fit_map"]
