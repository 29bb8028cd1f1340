"""A load test's schedule in a file: a table of times and rates."""

from typing import Any

from vcapp._files import FilePath
from vcapp.cycles.profile import RateProfile
from vcapp.cycles.schedules import as_profile
from vcapp.errors import InputError
from vcapp.io.files.streams import naming
from vcapp.io.files.support import Hints
from vcapp.io.traces import read_table
from vcapp.trace.parsing.table import EmptyTrace


def read_schedule(path: FilePath, between: str = "steps", repeat: Any = None) -> RateProfile:
    """The profile in two columns. The rates are the one named "rate", or else the second."""
    with naming(path):
        try:
            columns = read_table(path, None, Hints()).columns
        except EmptyTrace:
            return as_profile([])
        if len(columns) != 2:
            raise InputError(
                "a schedule has two columns, the time and the rate in events per second, not "
                f"{len(columns)}"
            )
        times, rates = sorted(columns, key=lambda name: name.lower() == "rate")
        return as_profile(list(zip(columns[times], columns[rates], strict=True)), between, repeat)
