"""The Gaussian base process: covariances, repair, fitting and simulation."""

from vcapp.varma.model import VARMA
from vcapp.varma.state_space import StateSpace

__all__ = ["VARMA", "StateSpace"]
