"""What ``vcapp fit`` asks of each kind of model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from vcapp.cli.options.help import Decorator


@dataclass(frozen=True)
class Fitter:
    """One choice of ``--model``."""

    #: What it is, for the help.
    help: str
    #: The options that it brings, and the keys of all that it takes, its own and others'.
    options: Decorator
    takes: tuple[str, ...]
    #: From the variables' names, those of the texts and those options to the arguments of ``fit``.
    arguments: Callable[..., dict[str, Any]]
    #: The name of the function in ``vcapp`` that fits it.
    function: str
    #: What to print after the diagnostics.
    appendix: Callable[[Any], list[str]] = lambda _: []
    #: Refuses options that do not go together, before any trace is read.
    check: Callable[[dict[str, Any]], None] = lambda _: None
    #: The reading options that it sets unless the user does.
    reading: dict[str, Any] = field(default_factory=dict)
