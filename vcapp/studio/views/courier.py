"""The way from the server to a file in the browser."""

from itertools import count

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS

_SAVE = """
const [[name, bytes]] = Object.entries(cb_obj.data)
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([bytes], {type: "application/octet-stream"}))
link.download = name.split("/")[1]
link.click()
setTimeout(() => URL.revokeObjectURL(link.href), 60000)
"""


class Courier:
    """Hands files to the browser over the page's websocket, so the server needs no route."""

    def __init__(self) -> None:
        self.parcel, self._numbers = ColumnDataSource(), count()
        self.parcel.js_on_change("data", CustomJS(code=_SAVE))

    def send(self, name: str, content: bytes) -> None:
        """Make the browser save a file. The number makes the same file twice a change."""
        self.parcel.data = {f"{next(self._numbers)}/{name}": np.frombuffer(content, np.uint8)}
