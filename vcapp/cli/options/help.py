"""The layout of ``--help``: options under headings, and examples at the end."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_GENERAL = "Options"


class Command(click.Command):
    """A command whose ``epilog`` holds its examples, one to a line."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {_GENERAL: []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", _GENERAL), []).append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")  # not wrapped, so that it can be pasted


def subcommand(name: str, *examples: str) -> Callable[[Callable[..., None]], Command]:
    """Make a function the command ``vcapp NAME``. An example is the arguments after the name."""
    lines = (f"vcapp {name} {example}".rstrip() for example in examples)
    return click.command(name, cls=Command, epilog="\n".join(lines))


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator. The help lists them in this order."""
    return lambda command: reduce(lambda inner, outer: outer(inner), decorators[::-1], command)


def section(title: str, *options: Decorator) -> Decorator:
    """Several options as one decorator. The help lists them under this heading."""

    def decorate(function: Any) -> Any:
        before = len(getattr(function, "__click_params__", ()))
        function = together(*options)(function)
        for parameter in function.__click_params__[before:]:
            parameter.section = title
        return function

    return decorate
