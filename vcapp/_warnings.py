"""Warnings that point at the user's own line, however deep in the package they arise."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from vcapp._display.wording import printable
from vcapp._notes import Note

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(sentence: str, category: type[Warning]) -> None:
    """Warn from the nearest caller outside vcapp."""
    if (sentences := _collector.get()) is not None:
        sentences.append(sentence)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "vcapp":
        frame, level = frame.f_back, level + 1
    if (shown := printable(sentence)) != sentence:
        sentence = Note(sentence.kind, shown) if isinstance(sentence, Note) else shown
    warnings.warn(sentence, category, stacklevel=level)


@contextmanager
def held_back(category: type[Warning]) -> Iterator[list[str]]:
    """After the block, the sentences of one kind of warning. All others are shown as usual."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=category) as caught:
        yield sentences
    for one in caught:
        if issubclass(one.category, category):
            given = one.message.args[0] if isinstance(one.message, Warning) else one.message
            sentences.append(given if isinstance(given, Note) else str(one.message))
        else:
            warnings.showwarning(one.message, one.category, one.filename, one.lineno)


@contextmanager
def collected() -> Iterator[list[str]]:
    """The sentences of all of vcapp's warnings on this thread, which are then not shown."""
    sentences: list[str] = []
    token = _collector.set(sentences)
    try:
        yield sentences
    finally:
        _collector.reset(token)
