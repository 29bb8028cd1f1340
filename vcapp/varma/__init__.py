"""The Gaussian base process: covariances, repair, fitting and simulation."""

from vcapp.varma.model import VARMA

__all__ = ["VARMA"]
