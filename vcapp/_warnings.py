"""Warnings that point at the user's own line, however deep in the package they arise."""

import sys
import warnings
from types import FrameType


def warn(sentence: str, category: type[Warning]) -> None:
    """Warn from the nearest caller outside vcapp."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "vcapp":
        frame, level = frame.f_back, level + 1
    warnings.warn(sentence, category, stacklevel=level)
