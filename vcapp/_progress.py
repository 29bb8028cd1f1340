"""Progress bars for long work."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeAlias

Listener: TypeAlias = Callable[[str, int, int | None, str], None]

#: Called, in place of drawing, with a bar's label, count, total and unit. It may raise to stop.
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


class _Relay(AbstractContextManager["_Relay"]):
    """A bar that only tells the listener."""

    disable = False

    def __init__(self, tell: Listener, total: int | None, label: str, unit: str) -> None:
        self._tell, self._label, self._unit = tell, label, unit
        self.total, self.n = total, 0
        self.update(0)

    def update(self, n: int = 1) -> None:
        self.n += n
        self._tell(self._label, self.n, self.total, self._unit)

    def __exit__(self, *_: object) -> None:
        return None


def progress(total: int | None, label: str, unit: str = "events") -> Any:
    """A tqdm bar that shows on a terminal only, and only once the work has taken a second."""
    if tell := listener.get():
        return _Relay(tell, total, label, unit)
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
