"""Work that pauses between its stages, so that many small fits can take each stage together.

A small fit runs much code once. Doing one stage for dozens of streams before the next keeps that
code in the processor's caches.
"""

from collections.abc import Generator, Iterable
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")

#: A generator that yields after each stage, and returns its result.
Stages: TypeAlias = Generator[None, None, Result]


def in_step(works: Iterable[Stages[Result]]) -> list[Result]:
    """The results of the works, which take turns stage by stage."""
    running, results = dict(enumerate(works)), {}
    while running:
        for number, work in list(running.items()):
            try:
                next(work)
            except StopIteration as end:
                results[number] = end.value
                del running[number]
    return [results[number] for number in sorted(results)]
