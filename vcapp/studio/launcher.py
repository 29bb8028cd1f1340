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
from vcapp.io.best_reading import BEST_FILE_READING
from vcapp.process import VCAPP
from vcapp.studio.session import Session
from vcapp.studio.settings import Origin


class Studio:
    """Open a trace in the studio, a web page for fitting a model interactively.

    As the last line of a notebook cell, it displays there. The page is served to this machine only,
    from a thread, until `close`. All browser windows show the same state, so reloading loses
    nothing. The page starts with the model of `vcapp.fit_auto`.

    Parameters
    ----------
    trace : str, Path or trace
        The name of a trace file, or anything that `vcapp.as_trace` takes.
    model : {"auto", "regimes", "vcapp"}, optional
        The kind of model with which both the page and `model` begin. "vcapp" is a plain ``fit``,
        with no cycle and no rules. By default the page begins with "auto", while `model` and
        `python` give the plain VCAPP until the user does something on the page.
    port : int, optional
        The port to serve on. The default is any free one.
    height : int, default 820
        The height of the view in a notebook, in pixels.
    **options
        Arguments for `vcapp.read_trace`, if ``trace`` is a file.

    Raises
    ------
    VcappError
        If Bokeh, which comes with the extra ``studio``, is not installed.

    Examples
    --------
    >>> import vcapp
    >>> with vcapp.studio.Studio(vcapp.trace.demo_trace(500), model="vcapp") as studio:
    ...     print(studio.url)
    http://...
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
        """The model now on the page or, until the page is used, the one that ``model=`` chose."""
        return self._current.model

    def python(self) -> str:
        """Write the Python program that builds the current `model`.

        Returns
        -------
        str
            The source code. If the trace came from no file, the code expects it in the name
            ``data``.
        """
        return self._current.python()

    def wait(self) -> None:
        """Block until the studio is closed."""
        self._server.wait()

    def close(self) -> None:
        """Stop the server. `model` and `python` keep working."""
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
