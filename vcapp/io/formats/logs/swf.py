"""The Standard Workload Format of the Parallel Workloads Archive: one job a line, in 18 fields."""

import re
import shutil
from collections.abc import Iterable
from dataclasses import replace
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from vcapp._display.wording import counted
from vcapp.errors import InputError
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Field, Rows, Schema
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.io.formats.tables.printing import write_lines
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select

NAMES = (
    *("job", "submit_time", "wait_time", "run_time", "processors", "cpu_time", "memory"),
    *("requested_processors", "requested_time", "requested_memory", "status", "user", "group"),
    *("executable", "queue", "partition", "preceding_job", "think_time"),
)
_USUAL = ("run_time", "processors")
_CODES = ("job", "status", "user", "group", "executable", "queue", "partition", "preceding_job")
_PARTIAL = (2, 3, 4)  # the statuses of a partial execution
_ALIASES = {
    "run_time": "duration elapsed service servicetime exectime executiontime runtimes",
    "processors": "procs nprocs numprocs cpus ncpus numcpus alloccpus cores nodes gpus",
    "wait_time": "wait",
    "user": "userid uid",
    "group": "groupid gid",
}
SWF = Schema(
    "The Standard Workload Format",
    tuple(
        Field(
            name,
            _ALIASES.get(name, ""),
            required=name in _USUAL,
            whole=not name.endswith(("time", "memory")),
            most=2**53,
        )
        for name in NAMES[2:]
    ),
    10**6,
    "microsecond",
    absent=-1,
)
_JOB = re.compile(rb"\s*\d+(\s+-?[\d.]+){17}\s*")


def is_swf(head: bytes) -> bool:
    """Whether text starts with lines of 18 numbers, under a comment with ";" or with a -1."""
    first = head.lstrip().partition(b"\n")[0]
    if not (first.startswith(b";") or _JOB.fullmatch(first)):
        return False
    lines = [line for line in head.splitlines() if line.strip()]
    jobs = [line for line in lines if not line.lstrip().startswith(b";")][:3]
    if not jobs:  # the comments may be longer than the head
        return re.search(rb";\s*(Version|Computer|MaxJobs):", head) is not None
    marked = lines[0].lstrip().startswith(b";") or all(b"-1" in job.split() for job in jobs)
    return marked and all(_JOB.fullmatch(job) for job in jobs)


def read_swf(data: bytes, hints: Hints) -> Table:
    """All fields, of which ``run_time`` and ``processors`` are the usual variables."""
    table = read_delimited(data, replace(hints, delimiter=" "), comment=b";")
    if len(table.columns) != len(NAMES):
        raise InputError(
            f"{table.locate(0)} has {len(table.columns)} fields, but a job in the Standard "
            f"Workload Format has {len(NAMES)}: if it is another table, use format='csv' (--format)"
        )
    table = _whole_jobs(table.renamed(NAMES))
    columns = {name: _without_minus_one(column) for name, column in table.columns.items()}
    notes = list(table.notes)
    if columns["processors"].isna().all() and columns["requested_processors"].notna().any():
        columns["processors"] = columns["requested_processors"]
        notes.append("No job has allocated processors, so 'processors' holds the requested number.")
    others = [name for name in NAMES[2:] if name not in _USUAL and columns[name].notna().any()]
    if others:
        notes.append(f"Other fields, which columns= (--columns) can name: {', '.join(others)}.")
    return replace(
        table,
        columns=columns,
        notes=tuple(notes),
        time="submit_time",
        units={"submit_time": "s"},
        usual=_USUAL,
        kinds={name: {"kind": "code"} for name in _CODES},
    )


def _whole_jobs(table: Table) -> Table:
    """One row a job. One that has only partial executions gets the sum of their run times."""
    job, run_time = table.columns["job"], table.columns["run_time"]
    partial = table.columns["status"].isin(_PARTIAL)
    if not partial.any() or job.dtype.kind != "i" or run_time.dtype.kind not in "if":
        return table
    partial &= job >= 0
    alone = partial & ~job.isin(job[~partial])
    extra = partial & (~alone | job.duplicated())
    if not extra.any():
        return table
    total = run_time.clip(lower=0).groupby(job).transform("sum")
    columns = {**table.columns, "run_time": run_time.mask(alone & (total > 0), total)}
    note = f"Left out {counted(int(extra.sum()), 'partial execution')} of jobs with a summary."
    return select(
        replace(table, columns=columns, notes=(*table.notes, note)), np.flatnonzero(~extra)
    )


def _without_minus_one(column: pd.Series) -> pd.Series:
    missing = column.isin([-1, "-1"])
    if not missing.any():
        return column
    return (column.astype("Int64") if column.dtype.kind == "i" else column).mask(missing)


def write_swf(batches: Iterable[Rows], file: BinaryIO) -> None:
    """Jobs numbered from 1, on a machine that the largest just fits. An empty field is -1.

    The header needs all the jobs, so their lines wait in a temporary file.
    """
    with TemporaryFile() as body:
        count, largest = _write_jobs(batches, body)
        sizes = {"MaxJobs": count, "MaxRecords": count, "MaxNodes": largest, "MaxProcs": largest}
        header = {"Version": 2.2, "Note": "written by vcapp"} | sizes
        file.write("".join(f"; {key}: {value}\n" for key, value in header.items()).encode())
        body.seek(0)
        shutil.copyfileobj(body, file)


def _write_jobs(batches: Iterable[Rows], file: BinaryIO) -> tuple[int, int]:
    """The number of jobs, and the most processors that one has or requests."""
    count, largest = 0, 1
    for rows in batches:
        largest = max(largest, *(int(rows[n].max()) for n in rows if n.endswith("processors")))
        seconds, fractions = divmod(rows["time"], SWF.ticks_per_second)
        submitted = rows["time"] / SWF.ticks_per_second if fractions.any() else seconds
        pieces: list[Any] = [pd.RangeIndex(count + 1, count + 1 + len(seconds)).to_numpy()]
        for values in (submitted, *(rows.get(name, "-1") for name in NAMES[2:])):
            pieces += [" ", values]
        write_lines(file, *pieces)
        count += len(seconds)
    return count, largest
