"""The tables of trace formats, and the choice among them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from vcapp._checks import one_of
from vcapp._files import FilePath
from vcapp.errors import InputError
from vcapp.io.files.compression import WORKBOOK_MEMBERS, ZARR_MEMBERS, zip_members
from vcapp.io.files.encodings import head_of
from vcapp.io.files.streams import Content, content_suffix
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Schema
from vcapp.io.formats.load_tests import gatling, har, jmeter, k6, spans
from vcapp.io.formats.logs import (
    access_log,
    azure,
    fio,
    haproxy,
    llm_requests,
    pattern,
    ping,
    sacct,
    swf,
    syslog,
)
from vcapp.io.formats.packets import nfdump, ns3, pcap
from vcapp.io.formats.tables import json_lines, netcdf_zarr, parquet
from vcapp.io.formats.tables.delimited import read_delimited, write_delimited
from vcapp.io.formats.tables.excel import read_excel
from vcapp.io.formats.tables.value_lists import read_counted, read_text
from vcapp.trace import Table

#: From a file's unpacked content to its columns.
Reader = Callable[[bytes, Hints], Table]


@dataclass(frozen=True)
class Cutting:
    """How to read a text in parts that are cut at line ends, each under the file's first lines."""

    #: It keeps the rows in the order of their lines, and refuses a text that cannot be cut.
    read: Reader
    #: Whether a line and the next must stay in one part.
    joins: Callable[[bytes, bytes], bool] | None = None


@dataclass(frozen=True)
class Readable:
    """How to read a format."""

    read: Reader
    #: Whether the first lines of a text, in UTF-8, are of this format.
    recognise: Callable[[bytes], bool] | None = None
    #: True if ``read`` can take any run of lines, and False if it needs the whole file.
    cut: Cutting | bool = False


@dataclass(frozen=True)
class Writer:
    """How to write a format in constant memory."""

    #: Takes consecutive parts of a trace, or their rows if there is a schema, and a binary file.
    write: Callable[[Iterable[Any], Any], None]
    #: The fields of a format that does not store whatever variables it is given.
    schema: Schema | None = None
    #: Whether ``write`` takes a folder instead of a file.
    folder: bool = False


def _read_tabs(data: Content, hints: Hints) -> Table:
    return read_delimited(data, replace(hints, delimiter=hints.delimiter or "\t"))


#: In the order in which they are tried: a log before the stream or the table that may carry it.
_READ = {
    "k6": Readable(k6.read_k6, k6.is_k6),
    "har": Readable(har.read_har, har.is_har),
    "jaeger": Readable(spans.read_requests, spans.is_spans),
    "otlp": Readable(spans.read_requests),
    "spans": Readable(spans.read_spans),
    "jmeter": Readable(
        jmeter.read_jmeter, jmeter.is_jmeter, Cutting(jmeter.read_rows, jmeter.is_first_part)
    ),
    "gatling": Readable(gatling.read_gatling, gatling.is_gatling),
    "access-log": Readable(access_log.read_access_log, access_log.is_access_log, cut=True),
    "haproxy": Readable(haproxy.read_haproxy, haproxy.is_haproxy),
    "jsonl": Readable(json_lines.read_json, json_lines.is_json),
    "ping": Readable(ping.read_ping, ping.is_ping),
    "syslog": Readable(syslog.read_syslog, syslog.is_syslog),
    "sacct": Readable(sacct.read_sacct, sacct.is_sacct, cut=True),
    "nfdump": Readable(
        nfdump.read_nfdump, nfdump.is_nfdump, Cutting(nfdump.read_nfdump, nfdump.is_in_summary)
    ),
    "swf": Readable(swf.read_swf, swf.is_swf, cut=True),
    "ns3": Readable(ns3.read_ns3, ns3.is_ns3, cut=True),
    "csv": Readable(read_delimited, cut=True),
    "tsv": Readable(_read_tabs, cut=True),
    "gfit": Readable(read_counted),
    "parquet": Readable(parquet.read_parquet),
    "excel": Readable(read_excel),
    "netcdf": Readable(netcdf_zarr.read_netcdf),
    "zarr": Readable(netcdf_zarr.read_zipped_zarr),
    "pcap": Readable(pcap.read_capture),
    "mooncake": Readable(json_lines.read_json),
    "vidur": Readable(read_delimited),
}
READERS = {name: format.read for name, format in _READ.items()}
#: By the reader of the whole file.
CUTTINGS = {
    each.read: each.cut if isinstance(each.cut, Cutting) else Cutting(each.read)
    for each in _READ.values()
    if each.cut
}
#: The readers that also take a `FileBytes`, and then hold only a part of it at a time.
SLICING = {read_text, read_delimited, _read_tabs, json_lines.read_json, pcap.read_capture}
WRITERS = {
    "csv": Writer(partial(write_delimited, delimiter=",")),
    "tsv": Writer(partial(write_delimited, delimiter="\t")),
    "jsonl": Writer(json_lines.write_json_lines),
    "parquet": Writer(parquet.write_parquet),
    "netcdf": Writer(netcdf_zarr.write_netcdf),
    "zarr": Writer(netcdf_zarr.write_zarr, folder=True),
    "pcap": Writer(partial(pcap.write_pcap, snap_length=pcap.WHOLE_PACKETS), pcap.PCAP),
    "pcap-us": Writer(
        partial(pcap.write_pcap, snap_length=pcap.SHORT_PACKETS, tick=1000), pcap.PCAP_US
    ),
    "pcap-headers": Writer(partial(pcap.write_pcap, snap_length=pcap.HEADERS_ONLY), pcap.PCAP),
    "swf": Writer(swf.write_swf, swf.SWF),
    "mooncake": Writer(llm_requests.write_mooncake, llm_requests.MOONCAKE),
    "vidur": Writer(llm_requests.write_vidur, llm_requests.VIDUR),
    "azure": Writer(azure.write_azure, azure.AZURE),
    "fio": Writer(fio.write_iolog, fio.IOLOG),
    "ns3": Writer(ns3.write_ns3, ns3.NS3),
}
_SUFFIXES = {
    "csv": (".csv", ".txt", ".dat", ""),
    "tsv": (".tsv", ".tab"),
    "jsonl": (".jsonl", ".ndjson"),
    "parquet": (".parquet", ".pq"),
    "netcdf": (".nc", ".nc4"),
    "zarr": (".zarr",),
    "pcap": (".pcap", ".cap"),
    "swf": (".swf",),
    "ns3": (".ns3",),
}
_FORMAT_OF = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes}
_MAGIC = {
    b"PAR1": "parquet",
    b"\x89HDF\r\n\x1a\n": "netcdf",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"\xd0\xcf\x11\xe0": "excel",
}


def reader_for(data: bytes, path: FilePath, format: str | None = None) -> Reader:
    """The reader of the named ``format``. Otherwise the content decides, and then the suffix."""
    if isinstance(format, str) and format.startswith(pattern.PREFIX):
        return partial(pattern.read_matches, format.removeprefix(pattern.PREFIX))
    if format is not None:
        return READERS[_known(format, READERS)]
    if found := _by_content(data):
        return READERS[found]
    suffix = content_suffix(path)
    found = {".json": "jsonl", ".pcapng": "pcap"}.get(suffix) or _FORMAT_OF.get(suffix, "csv")
    return read_text if found in ("csv", "tsv") else READERS[found]


def writer_for(path: FilePath, format: str | None = None) -> Writer:
    """The writer of the named ``format``, or else the one that the file's suffix names."""
    found = _FORMAT_OF.get(content_suffix(path)) if format is None else _known(format, WRITERS)
    if found is None:
        raise InputError(
            f"{path}: no format that vcapp writes has the suffix {content_suffix(path)!r}: use "
            f"another, or name one of {', '.join(WRITERS)} with format= (--format)"
        )
    return WRITERS[found]


def _known(format: str, names: Iterable[str]) -> str:
    """A format may also go by its suffix, or be spelled as in "ns-3" and "NetCDF"."""
    names = list(names)
    plain = str(format).lower().replace("-", "")
    found = _FORMAT_OF.get(f".{plain}", plain)
    return found if found in names else one_of(format, "format", names)


def _by_content(data: bytes) -> str | None:
    if found := next((name for magic, name in _MAGIC.items() if data.startswith(magic)), None):
        return found
    if pcap.is_capture(data):
        return "pcap"
    members = zip_members(data)
    if members & (WORKBOOK_MEMBERS | ZARR_MEMBERS):
        return "excel" if members & WORKBOOK_MEMBERS else "zarr"
    if data[257:262] == b"ustar" and 0 in data[:257]:
        raise InputError("the file is a tar archive: unpack it, and name the trace inside")
    head = head_of(data)
    return next((n for n, each in _READ.items() if each.recognise and each.recognise(head)), None)
