"""The errors and warnings that vcapp raises."""


class VcappError(Exception):
    """The base class of every error that vcapp raises on purpose.

    Examples
    --------
    >>> import vcapp
    >>> issubclass(vcapp.InputError, vcapp.VcappError)
    True
    """


class InputError(VcappError, ValueError):
    """An argument, a trace or a file cannot be used. The message names the cause.

    It is also a `ValueError`.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.MAP.poisson(-1)
    Traceback (most recent call last):
    vcapp.errors.InputError: rate must be positive, not -1
    """


class FitWarning(UserWarning):
    """A fitted model misses a property of its trace. The message says which, and what to try.

    Examples
    --------
    Treat such misses as errors:

    >>> import warnings
    >>> import vcapp
    >>> with warnings.catch_warnings(action="error", category=vcapp.FitWarning):
    ...     model = vcapp.fit_map(vcapp.MAP.poisson(1).sample(500, rng=1), states=1)
    """


class ShortfallWarning(FitWarning):
    """Some of many streams have no model, or were fitted with a warning. See the summary."""


class TraceWarning(UserWarning):
    """Reading or writing changed a trace: rows were sorted or dropped, or times were rounded.

    Examples
    --------
    >>> import warnings
    >>> import vcapp
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     trace = vcapp.as_trace({"time": [0.0, 2.5, 1.1, 4.7, 5.2]}, time="time")
    >>> caught[0].category is vcapp.TraceWarning
    True
    """


class ReplayWarning(UserWarning):
    """A file was written correctly, but its usual program would not replay it as it is.

    Examples
    --------
    >>> import warnings
    >>> import vcapp
    >>> with warnings.catch_warnings(action="ignore", category=vcapp.ReplayWarning):
    ...     vcapp.write_trace(vcapp.trace.demo_trace(100), "sample.csv")
    """
