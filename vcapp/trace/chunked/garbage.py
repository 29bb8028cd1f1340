"""Freeing the large arrays that reference cycles hold, during a pass over many chunks.

In pandas 2, ``.str`` and ``.dt`` tie a Series into a cycle. Python starts a collection by the
number of new objects and not by their size, so the columns of many chunks would pile up.
"""

import gc
import time

_FEWEST_ROWS = 100_000
#: Collections take about this share of the CPU time.
_SHARE = 0.05
_due = 0.0


def collect_before(rows: int) -> None:
    """Collect garbage before the work on a chunk of so many rows, if a collection is due."""
    global _due
    if rows >= _FEWEST_ROWS and time.process_time() >= _due:
        start = time.process_time()
        gc.collect()
        _due = start + (time.process_time() - start) / _SHARE
