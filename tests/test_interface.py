"""The public names, arguments and flags are those of ``interface.txt``.

Public is what the manual's reference lists. After adding to it, run this file as a script and
commit the new lines. A line of a released version is never changed or removed.
"""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name
from types import GenericAlias

import click

import vcapp
from vcapp.cli import main

HERE = Path(__file__).resolve().parent
PINNED = HERE / "interface.txt"
ENTRY = re.compile(r"^::: (\S+)\n((?: {4}.*\n)*)", re.MULTILINE)


def arguments(name, function):
    """One line for each argument, so that a new one changes no line that was there."""
    yield name
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # the exceptions, which take Python's own
        return
    for place, p in enumerate(p for p in parameters if p.name != "self"):
        where = f"position {place}" if p.kind <= p.POSITIONAL_OR_KEYWORD else p.kind.description
        plain = isinstance(p.default, str | int | float | tuple | None)
        default = "" if p.default is p.empty else f" = {p.default!r}" if plain else " = ..."
        yield f"{name}({p.name}{default}), {where}"


def describe(name, thing, members=None, constructor=True):
    if inspect.ismodule(thing):
        for member in members or thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        yield from arguments(name, thing) if constructor else [name]
        for member in members or own_members(thing):
            value = getattr(thing, member, None)
            full = f"{name}.{member}"
            yield from arguments(full, value) if callable(value) else [full]
    else:
        is_function = callable(thing) and not isinstance(thing, GenericAlias)
        yield from arguments(name, thing) if is_function else [name]


def own_members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("vcapp")]
    names = {n for base in ours for n in (*vars(base), *inspect.get_annotations(base))}
    return [name for name in names if not name.startswith("_")]


def interface():
    lines = {f"vcapp.{name}" for name in vcapp.__all__}
    for page in (HERE.parent / "docs" / "reference").glob("api*.md"):
        for name, options in ENTRY.findall(page.read_text()):
            listed = re.search(r" members: \[(.*?)\]", options, re.DOTALL)
            members = listed and re.findall(r"\w+", listed[1])
            hidden = [re.compile(pattern) for pattern in re.findall(r'"!(.*?)"', options)]
            constructor = "merge_init_into_class: false" not in options
            for line in describe(name, resolve_name(name), members, constructor):
                member = re.match(r"\.?(\w*)", line.removeprefix(name))[1]
                if not any(pattern.search(member) for pattern in hidden):
                    lines.add(line)
    for name, command in main.commands.items():
        for p in command.params:
            words = [p.name.upper()] if isinstance(p, click.Argument) else p.opts + p.secondary_opts
            lines.update(f"$ vcapp {name} {word}" for word in words)
    return lines


def test_nothing_public_was_changed_or_removed():
    """An argument that was required may have gained a default, which breaks no call."""
    lines = interface()
    as_required = {re.sub(r" = .*\), ", "), ", line) for line in lines}
    assert sorted(set(PINNED.read_text().splitlines()) - lines - as_required) == []


def test_everything_public_is_pinned():
    assert sorted(interface() - set(PINNED.read_text().splitlines())) == []


if __name__ == "__main__":
    lines = interface() | set(PINNED.read_text().splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))
