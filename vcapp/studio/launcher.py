"""`Studio`: a session, with a server that shows it."""

import os
from html import escape
from importlib.util import find_spec
from typing import Any

from vcapp._checks import whole_number
from vcapp._files import as_path
from vcapp.errors import InputError, VcappError
from vcapp.io import read_trace
from vcapp.process import VCAPP
from vcapp.studio.session import Session
from vcapp.studio.settings import Origin


class Studio:
    """Open a trace in the studio. As the last line of a notebook's cell, it shows there.

    The page is served to this machine only, from a thread, until ``close``. All windows on it
    show the same work, so reloading loses nothing.

    Parameters
    ----------
    trace
        A file's name, or what ``as_trace`` takes.
    port : int
        By default, any that is free.
    height : int
        Of the view in a notebook, in pixels.
    **options
        For ``read_trace``, with a file's name.
    """

    def __init__(self, trace: Any, *, port: int = 0, height: int = 820, **options: Any) -> None:
        if find_spec("bokeh") is None:
            raise VcappError("the studio needs Bokeh: pip install 'vcapp[studio]'")
        from vcapp.studio.server import Server

        if isinstance(trace, str | os.PathLike):
            path = "-" if trace == "-" else str(as_path(trace).absolute())
            self._session = Session(read_trace(trace, **options), Origin(path, options))
        elif options:
            raise InputError(f"{next(iter(options))} is for reading a file: use as_trace on data")
        else:
            self._session = Session(trace)
        self._height = whole_number(height, "height", least=1)
        self._server = Server(self._session, port)

    @property
    def url(self) -> str:
        """The page's address."""
        return self._server.url

    @property
    def model(self) -> VCAPP:
        """The model as it now is on the page."""
        return self._session.model

    def python(self) -> str:
        """A program that builds that model. Data that came from no file is ``data`` in it."""
        return self._session.python()

    def wait(self) -> None:
        """Block until the studio is closed."""
        self._server.wait()

    def close(self) -> None:
        """Stop serving. The model stays."""
        self._server.close()

    def __enter__(self) -> "Studio":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Studio at {self.url}>"

    def _repr_html_(self) -> str:
        url = escape(self.url)
        return (
            f'<iframe src="{url}" title="vcapp studio" width="100%" height="{self._height}" '
            'style="border: 1px solid #e6e9ed; border-radius: 8px"></iframe>'
            f'<a href="{url}" target="_blank">Open the studio in a tab of its own</a>'
        )
