"""`Studio`: a session, with a server that shows it."""

import os
from html import escape
from importlib.util import find_spec
from typing import Any

from vcapp._checks import whole_number
from vcapp._files import as_path
from vcapp._warnings import collected
from vcapp.errors import InputError, VcappError
from vcapp.io import read_trace
from vcapp.process import VCAPP
from vcapp.studio.session import Session
from vcapp.studio.settings import BEST_FILE_READING, Origin


class Studio:
    """Open a trace in the studio. As the last line of a notebook's cell, it shows there.

    The page is served to this machine only, from a thread, until ``close``. All windows on it
    show the same work, so reloading loses nothing. The page leads with the model of ``fit_auto``.

    Parameters
    ----------
    trace
        A file's name, or what ``as_trace`` takes.
    model : {"auto", "regimes", "vcapp"}, optional
        The kind of model with which both the page and `model` begin. "vcapp" is a plain ``fit``,
        with no cycle and no rules. By default the page begins with "auto", while `model` and
        `python` give the plain VCAPP until the user does something on the page.
    port : int
        By default, any that is free.
    height : int
        Of the view in a notebook, in pixels.
    **options
        For ``read_trace``, with a file's name.
    """

    def __init__(
        self,
        trace: Any,
        *,
        model: str | None = None,
        port: int = 0,
        height: int = 820,
        **options: Any,
    ) -> None:
        if find_spec("bokeh") is None:
            raise VcappError("the studio needs Bokeh: pip install 'vcapp[studio]'")
        from vcapp.studio.server import Server

        self._untouched = _session(trace, model or "vcapp", options)
        with collected():  # the page lists how the trace was read
            if model is not None:
                self._session = self._untouched
            elif _is_pipe(trace):  # it can be read only once
                self._session = Session(self._untouched.trace, self._untouched.source, "auto")
            else:
                self._session = _session(trace, "auto", options)
        self._height = whole_number(height, "height", least=1)
        self._server = Server(self._session, port)

    @property
    def url(self) -> str:
        """The page's address."""
        return self._server.url

    @property
    def model(self) -> VCAPP | Any:
        """The model as it now is on the page. Until that is used, it is what ``model=`` says."""
        return self._current.model

    def python(self) -> str:
        """A program that builds that model. Data that came from no file is ``data`` in it."""
        return self._current.python()

    def wait(self) -> None:
        """Block until the studio is closed."""
        self._server.wait()

    def close(self) -> None:
        """Stop serving. The model stays."""
        self._server.close()

    @property
    def _current(self) -> Session:
        return self._session if self._session.touched else self._untouched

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


def _is_pipe(trace: Any) -> bool:
    if not isinstance(trace, str | os.PathLike):
        return False
    return trace == "-" or not (as_path(trace).is_file() or as_path(trace).is_dir())


def _session(trace: Any, model: str, options: dict[str, Any]) -> Session:
    if isinstance(trace, str | os.PathLike):
        path = "-" if trace == "-" else str(as_path(trace).absolute())
        options = options if model == "vcapp" else BEST_FILE_READING | options
        return Session(read_trace(trace, **options), Origin(path, options), model)
    if options:
        raise InputError(f"{next(iter(options))} is for reading a file: use as_trace on data")
    return Session(trace, model=model)
