"""The errors and warnings that vcapp raises."""


class VcappError(Exception):
    """The base of every error that vcapp raises on purpose."""


class InputError(VcappError, ValueError):
    """An argument, a trace or a file cannot be used. The message names the cause."""


class FitWarning(UserWarning):
    """A model misses something that was asked of it. The message says what, and what to try."""


class ShortfallWarning(FitWarning):
    """Some of many streams have no model, or one with a warning. The summary has them all."""


class TraceWarning(UserWarning):
    """A trace was changed on the way in or out: rows were sorted or dropped, or times rounded."""


class ReplayWarning(UserWarning):
    """A file is right, but the usual program for it would not replay it as it is."""
