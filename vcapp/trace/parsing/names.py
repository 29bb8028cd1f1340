"""What a column's name says about it. A name is a hint; the values have the last word."""

import re
from collections.abc import Iterable

_UNIT_WORDS = {
    "ns": "ns nsec nano nanos nanosecond nanoseconds",
    "us": "us µs μs usec micro micros microsecond microseconds",
    "ms": "ms msec milli millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "minutes mins",
    "h": "hours hrs",
    "d": "days",
}
_UNIT_OF = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_INSTANTS = {"timestamp", "timestamps", "stamp", "ts", "datetime", "arrived"}
_TIMES = {"time", "times", "t", "date", "arrival", "arrivals", "when", "clock", "start", "submit"}
_TIME_PARTS = _TIMES | _INSTANTS | {"at", "epoch", "unix", "utc", "created", "event", "relative"}
_DURATIONS = {"inter", "interarrival", "delta", "diff", "gap", "duration", "latency", "since"}
_SPANS = _DURATIONS | {
    *("elapsed", "run", "runtime", "wall", "walltime", "cpu", "cputime", "wait", "limit"),
    *("timelimit", "length", "service", "handle", "talk", "hold", "dwell"),
}
_ARRIVALS = {"arrival", "arrived", "submit", "submitted", "submission"}
_ENDS = {
    *("end", "ended", "endtime", "finish", "finished", "stop", "stopped", "completed"),
    *("completion", "closed", "updated", "modified", "departure", "dropoff", "response"),
}
#: What happens to an event after it has arrived.
_LATER = (_ENDS - {"response", "completion"}) | {
    *("start", "started", "starttime", "begin", "began", "deleted", "deletion", "scheduled"),
    *("done", "terminated", "termination", "launched", "dispatched", "deadline", "eligible"),
}
#: The names of the columns over which a date may be split, from the coarsest.
_CALENDAR = {
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mo", "mon", "mm"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mi", "mn", "mm"),
    "second": ("second", "seconds", "sec", "ss"),
}
_DAYS = {"date", "day", "datum", "fecha", "yyyymmdd", "yymmdd"}
_CLOCKS = {"time", "clock", "zeit", "uhrzeit", "hora", "heure", "hhmm", "hhmmss"}
_IDENTIFIERS = {
    *("id", "uuid", "guid", "pid", "hash", "jobid", "userid", "requestid", "sessionid", "traceid"),
    *("index", "idx", "no", "nr", "seq", "sequence", "row", "unnamed"),
}
_AMOUNTS = {
    *("size", "bytes", "length", "len", "tokens", "count", "total", "sum", "cum", "cumulative"),
    *("offset", "value", "amount", "price", "level", "rank", "memory", "load", "service"),
}
#: Last words that make a name a code's whatever precedes them, as in ``size_class``.
_CODES = {
    *("id", "code", "type", "class", "kind", "category", "status", "errno", "uid", "gid", "pid"),
    *("postcode", "zipcode", "plz", "fips", "sku", "asn", "enum", "label", "opcode", "rcode"),
    *("qtype", "qclass", "ethertype", "userid", "groupid", "jobid", "eventid", "sessionid"),
}
#: Last words that do so unless another word measures, as in ``bytes_in_queue`` or ``cpu_user``.
_NAMED = {
    *("port", "sport", "dport", "srcport", "dstport", "zip", "protocol", "proto", "vlan", "dscp"),
    *("tos", "flag", "flags", "exit", "rc", "queue", "partition", "user", "group", "executable"),
    *("account", "tenant", "customer", "shard", "region", "zone", "country", "station", "state"),
    *("mode", "method", "version", "reason"),
}
_COUNTING = {"n", "num", "number", "nb", "count", "total", "sum", "per", "of", "by", "in", "lines"}
_MEASURES = {
    *(_AMOUNTS - {"service"}),
    *(_SPANS - {"service"}),
    *("cpu", "pct", "percent", "rate", "depth", "avg", "mean", "max", "min", "qty", "quantity"),
    *("cost", "weight", "distance", "age", "packets", "requests", "kb", "mb", "gb", "width"),
    *("height", "delay", "rtt", "year", "month", "day", "hour", "minute", "hhmm"),
}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def unit_in(name: str) -> str | None:
    """The unit of time that a name such as ``time_ms`` or ``Time (µs)`` states."""
    return next((_UNIT_OF[word] for word in reversed(_words(name)) if word in _UNIT_OF), None)


def customary_unit(name: str, names: Iterable[str], whole: bool) -> str | None:
    """The unit of the time in a well-known table, in whichever format that has been saved."""
    present = {other.lower() for other in names}
    if name.lower() == "timestamp" and whole and {"input_length", "output_length"} <= present:
        return "ms"  # Mooncake
    return "s" if name.lower() == "arrived_at" and "num_prefill_tokens" in present else None


def suggests_time(name: str) -> bool:
    """Whether the name has to do with time at all: ``run_time`` does, as does ``created_at``."""
    words = set(_words(name))
    if words & _DURATIONS:
        return False
    return (
        bool(words & (_TIME_PARTS - {"event", "relative"}))
        or "time" in name.lower()
        or (unit_in(name) is not None)
    )


def means_time(name: str) -> bool:
    """Whether the name says no more than "the time": ``time`` and ``arrival_ms`` do."""
    words = set(_words(name)) - set(_UNIT_OF)
    return words <= _TIME_PARTS and bool(words & (_TIMES | _INSTANTS))


def means_instant(name: str) -> bool:
    """Whether the name cannot be that of a duration: ``timestamp``, but not ``time``."""
    words = set(_words(name))
    return bool(words & _INSTANTS) and not words & _DURATIONS


def suggests_duration(name: str) -> bool:
    """Whether "02:30:00" under this name is a length of time, as under ``Elapsed``."""
    words = set(_words(name))
    return bool(words & _SPANS) and not words & (_INSTANTS | _ENDS | {"start", "at", "clock"})


def means_later_time(name: str) -> bool:
    """Whether the name is of a moment in an event's life, as ``end`` and ``deletion_time`` are."""
    words = set(_words(name))
    moment = words <= _LATER or suggests_time(name)
    return bool(words & _LATER) and moment and not words & (_SPANS | {"to", "until", "total"})


def suggests_gap(name: str) -> bool:
    """Whether the name is of the seconds between events, as ``interarrival`` and ``iat`` are."""
    words = set(_words(name))
    between = words & {"gap", "gaps", "iat", "interarrival", "interarrivals"} or "inter" in words
    return bool(between) and unit_in(name) in (None, "s")


def is_unnamed(name: str) -> bool:
    """Whether the name is one of x0, x1, ..., which columns with no header get."""
    return name[:1] == "x" and name[1:].isdigit()


def arrival_rank(name: str) -> int:
    """How unlikely a time is to be the arrival's: ``submit_time`` is 0, and ``end_time`` is 3."""
    words = set(_words(name))
    return 3 if words & _ENDS else 0 if words & _ARRIVALS else 1 if means_time(name) else 2


def calendar_columns(names: Iterable[str], first: str) -> dict[str, str]:
    """The columns that are named for the parts of a date, from the ``first`` part down."""
    names, found = list(names), dict[str, str]()
    for part in list(_CALENDAR)[list(_CALENDAR).index(first) :]:
        fitting = (n for n in names if n.lower() in _CALENDAR[part] and n not in found.values())
        if not (name := next(fitting, None)):
            break
        found[part] = name
    return found


def means_day(name: str) -> bool:
    """Whether the name says no more than "the day"."""
    return name.lower() in _DAYS or name.lower() in _CALENDAR["day"]


def suggests_day(name: str) -> bool:
    """Whether the name is like ``date`` or ``start_date``."""
    return means_day(name) or bool(_DAYS.intersection(_words(name)))


def means_clock(name: str) -> bool:
    """Whether 2036 under this name, beside a date, may be the time of day."""
    words = set(_words(name))
    return (means_time(name) or words <= _CLOCKS) and bool(words & _CLOCKS) and not unit_in(name)


def are_a_pair(day: str, clock: str) -> bool:
    """Whether two names differ only as ``end_date`` and ``end_time`` do."""
    return set(_words(day)) - _DAYS == set(_words(clock)) - _CLOCKS


def suggests_identifier(name: str) -> bool:
    """Whether the name is like ``id``, ``request_id`` or ``No.``."""
    words = _words(name)
    formula = re.search(r"NO\d\W*$", name)  # such as NO2
    return bool(words) and words[-1] in _IDENTIFIERS and not formula


def suggests_code(name: str) -> bool:
    """Whether whole numbers under this name are names themselves, as under ``dst_port``."""
    words = _words(name)
    if len(words) > 1 and words[-1] in ("no", "nr", "num", "number"):
        words.pop()
    if not words or _COUNTING.intersection(words):
        return False
    glued = words[-1].endswith(("status", "code", "type"))
    return glued or words[-1] in _CODES or (words[-1] in _NAMED and not suggests_measure(name))


def suggests_measure(name: str) -> bool:
    """Whether the name is of a count, a size or a time, which is no code whatever its values."""
    words = set(_words(name))
    return bool(words & (_MEASURES | _COUNTING - {"number"})) or suggests_time(name)


def suggests_amount(name: str) -> bool:
    """Whether the name is of something measured, which is no clock even if it only grows."""
    return bool(set(_words(name)) & (_AMOUNTS | _DURATIONS))
