"""How a command ends and warns: in one line on standard error, with no traceback."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, NoReturn, TextIO, cast

import click

from vcapp._display.wording import printable
from vcapp.errors import FitWarning, TraceWarning, VcappError


class Commands(click.Group):
    """A group whose commands' errors and warnings each become one line."""

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _one_line_failures():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with (
            _one_line_failures(),
            _unwinding_on_terminate(),
            warnings.catch_warnings(),
            redirect_stdout(cast(TextIO, _Escaping(sys.stdout))),
        ):
            warnings.simplefilter("always", FitWarning)
            warnings.simplefilter("always", TraceWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return super().invoke(ctx)


class _Escaping:
    """A stream whose text cannot steer a terminal. Data goes to its ``buffer``, unchanged."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(printable(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _say(text: str) -> None:
    click.echo("vcapp: " + printable(" ".join(text.splitlines())), err=True)


def _fail(text: str, status: int = 1) -> NoReturn:
    _say(f"error: {text}")
    sys.exit(status)


@contextmanager
def _one_line_failures() -> Iterator[None]:
    try:
        yield
    except (click.exceptions.Exit, click.exceptions.NoArgsIsHelpError):
        raise
    except click.UsageError as error:
        hint = f" See `{error.ctx.command_path} --help`." if error.ctx else ""
        _fail(error.format_message() + hint, error.exit_code)
    except BrokenPipeError:  # the reader, such as head, has all it wants
        with suppress(OSError):  # or Python would complain as it flushes the stream on exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except KeyboardInterrupt:
        _say("interrupted")
        sys.exit(130)
    except Exception as error:
        if os.environ.get("VCAPP_DEBUG"):
            raise
        _fail(_explain(error))


def _explain(error: Exception) -> str:
    if isinstance(error, VcappError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory: use fewer events, columns or lags"
    return (
        f"{type(error).__name__}: {error} (this is a bug in vcapp; set VCAPP_DEBUG=1 to see the "
        "traceback)"
    )


@contextmanager
def _unwinding_on_terminate() -> Iterator[None]:
    """Make SIGTERM an ordinary exit, which removes an unfinished file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
