"""The jobs that Slurm's ``sacct`` lists, in aligned columns or with ``--parsable``."""

import re
from dataclasses import replace

import numpy as np

from vcapp._display.wording import counted
from vcapp.io.files.encodings import as_utf8
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import bare, possible_headers
from vcapp.io.formats.requests import column, each, name_of
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.selection import listed

_TIMES = ("submit", "eligible", "start", "end")
_DURATIONS = {
    *("elapsed", "timelimit", "cputime", "totalcpu", "usercpu", "systemcpu", "avecpu", "mincpu"),
    *("reserved", "planned", "suspended", "resvcpu", "plannedcpu"),
}
_COUNTS = {"alloccpus", "allocnodes", "ncpus", "nnodes", "ntasks", "reqcpus", "reqnodes"}
#: Fields that other tables hardly have, and those that they may.
_OWN = _COUNTS | {
    *("jobidraw", "elapsedraw", "timelimit", "timelimitraw", "cputimeraw", "totalcpu", "reqmem"),
    *("alloctres", "reqtres", "maxrss", "nodelist", "maxvmsize", "reqgres", "allocgres"),
}
_COMMON = {*_TIMES, *_DURATIONS, "jobid", "jobname", "partition", "account", "state", "exitcode"}
#: What stands for a time or a limit that a job does not have.
_NO_VALUE = {"Unknown", "None", "Partition_Limit", "UNLIMITED", "INVALID"}
_DURATION = re.compile(r"(?:(\d{1,9})-)?(?:(\d{1,9}):)?(\d\d?):(\d\d(?:\.\d+)?)")
_THOUSANDS = re.compile(r"(\d{1,9}(?:\.\d+)?)K")
_RULE = re.compile(rb"^-+(?: -+)+ *$", re.MULTILINE)


def is_sacct(head: bytes) -> bool:
    """Whether a header has the names of sacct's fields."""
    for names in map(set, possible_headers(head)):
        known = names & (_OWN | _COMMON)
        telling = names & _OWN or (len(known) > 2 and "jobid" in names)
        if len(known) > 1 and 3 * len(known) > len(names) and (telling or _is_piped(known, head)):
            return True
    return False


def _is_piped(names: set[str], head: bytes) -> bool:
    return bool(names & {"jobid", "submit"}) and b"|" in head[:200]


def read_sacct(data: bytes, hints: Hints) -> Table:
    """One event a job, at its submission, with durations in seconds."""
    data, notes = as_utf8(data, hints.encoding)
    table = _jobs(read_delimited(_parsable(data), replace(hints, encoding=None)))
    columns = dict(table.columns)
    lacking: list[str] = []
    for name, cells in columns.items():
        key = bare(name)
        if cells.dtype.kind != "O":
            continue
        if key in (*_TIMES, *_DURATIONS, "timelimitraw"):
            words = each(cells, str).isin(_NO_VALUE)
            cells, lacking = cells.mask(words), lacking + [name] * bool(words.any())
        if key in _DURATIONS:
            cells = each(cells, _seconds).infer_objects()
        elif key in _COUNTS:
            cells = each(cells, _count)
        elif key == "state":  # "CANCELLED by 1001", or "CANCELLED+" where that did not fit
            cells = each(cells, lambda state: state.split()[0].rstrip("+"))
        columns[name] = cells
    time = name_of(table, *_TIMES)
    notes += table.notes
    if lacking := [name for name in lacking if name != time]:
        notes += (
            f"Words such as Unknown and Partition_Limit in {listed(lacking)} are missing values; "
            "their jobs were kept, unless missing='drop' (--missing drop) was given.",
        )
    return replace(table, columns=columns, notes=notes, time=time, keeps_missing=bool(lacking))


def _parsable(data: bytes) -> bytes:
    """The text with | between aligned columns, and with no header but the first."""
    lines = data.split(b"\n")
    if rule := _RULE.search(data, 0, 1 << 16):
        top = max(data.count(b"\n", 0, rule.start()) - 1, 0)
        spans = [dashes.span() for dashes in re.finditer(rb"-+", rule[0])]
        lines = [b""] * top + [
            b"|".join(line[a:b].strip().replace(b"|", b"/") for a, b in spans)
            if line.strip(b"- ")
            else b""
            for line in lines[top:]
        ]
    first = next((at for at, line in enumerate(lines[:20]) if is_sacct(line)), 0)
    header = lines[first]
    return b"\n".join(
        b"" if at > first and line == header else line for at, line in enumerate(lines)
    )


def _jobs(table: Table) -> Table:
    """The rows that are no steps of a job."""
    steps = np.zeros(len(table), bool)
    if (names := column(table, "JobName")) is not None:
        steps |= names.isin(["batch", "extern"]).to_numpy()
    if (owners := column(table, "Partition", "User", "Timelimit")) is not None:
        steps |= each(owners, str).isna().to_numpy()  # a step has none of its own
    if ids := name_of(table, "JobID", "JobIDRaw"):
        cells = table.columns[ids]
        if cells.dtype.kind == "f" and table.spelling:  # 500 and 500.0 are one float
            cells = table.spelling(ids)
        # An id says it best, unless it was cut to fit its column.
        marks = each(cells, lambda id: "." if "." in id else id[-1]).to_numpy()
        steps = (marks == ".") | (steps & (marks == "+"))
        if steps.all():  # the ids were saved as floats, and a job comes before its steps
            steps = each(cells, lambda id: id.partition(".")[0]).duplicated().to_numpy()
    if steps.all() or not steps.any():
        return table
    note = (
        f"Left out {counted(int(steps.sum()), 'job step')}; "
        "format='csv' (--format) reads every row."
    )
    return replace(select(table, np.flatnonzero(~steps)), notes=(*table.notes, note))


def _seconds(text: str) -> float | str:
    """[DD-[HH:]]MM:SS[.mmm] in seconds. Other text stays, and is refused with its place."""
    if not (found := _DURATION.fullmatch(text)):
        return text
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _count(text: str) -> str:
    """Without ``--noconvert``, 2,048 processors are 2K."""
    found = _THOUSANDS.fullmatch(text)
    return str(round(float(found[1]) * 1024)) if found else text
