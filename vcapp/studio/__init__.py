"""Fit a model by looking at it, in a browser or a notebook.

`Studio` needs the extra ``studio``. The rest does not, so the Python that it writes runs anywhere.
"""

from vcapp.studio.launcher import Studio
from vcapp.studio.peaks import add_peak, remove_peak
from vcapp.studio.session import Session
from vcapp.studio.settings import Source

__all__ = ["Session", "Source", "Studio", "add_peak", "remove_peak"]
