"""Notes for the user that carry a kind, so that code need not match their wording."""

from enum import Enum, auto


class Topic(Enum):
    """What a note is about. A note that no code needs to find is a plain ``str``."""

    ROWS_DROPPED = auto()
    ROWS_SORTED = auto()
    TOO_FEW_LAGS = auto()
    QUEUE_MISSED = auto()


class Note(str):
    """Text with a ``kind``, which survives a pickle but not a file."""

    kind: Topic

    def __new__(cls, kind: Topic, text: str) -> "Note":
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[type["Note"], tuple[Topic, str]]:
        return Note, (self.kind, str(self))


def is_about(note: str, *kinds: Topic) -> bool:
    """Whether a sentence is a note of one of these kinds."""
    return isinstance(note, Note) and note.kind in kinds
