"""From a log to the best model, with no options."""

from vcapp.auto.fitting import fit_auto
from vcapp.auto.sessions import fit_sessions

__all__ = ["fit_auto", "fit_sessions"]
