"""From a log to the best model, with no options."""

from vcapp.auto.fitting import fit_auto

__all__ = ["fit_auto"]
