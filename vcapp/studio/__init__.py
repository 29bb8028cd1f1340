"""Fit a model by looking at it, in a browser or a notebook.

It needs the extra ``studio``. The Python that it writes does not, and so runs anywhere.
"""

from vcapp.studio.launcher import Studio

__all__ = ["Studio"]
