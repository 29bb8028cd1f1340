"""The compiled step that all samplers share."""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats


@kernel
def running_sum(gaps: np.ndarray, clock: float, out: Floats) -> None:
    """The times after ``clock``. NumPy's ``cumsum`` takes three times as long."""
    for event in range(len(gaps)):
        clock += gaps[event]
        out[event] = clock
