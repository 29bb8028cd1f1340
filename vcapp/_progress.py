"""Progress bars for long work."""

from typing import Any


def progress(total: int | None, label: str, unit: str = "events") -> Any:
    """A tqdm bar that shows on a terminal only, and only once the work has taken a second."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=label,
        unit=f" {unit}",
        unit_scale=total is None or total > 9999,
        delay=1.0,
        leave=False,
        disable=None,
    )
