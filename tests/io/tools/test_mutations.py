"""Each parser on seeded damage to a good file: no exception but a `VcappError` comes out."""

import os
import random
import re
import struct
import warnings
from pathlib import Path

import pytest

import vcapp
from vcapp.trace import demo_trace

#: Set VCAPP_MUTATIONS for a longer search.
ROUNDS = int(os.environ.get("VCAPP_MUTATIONS", 40))
STORED = Path(__file__).parents[2] / "stored"
MODELS = [path for path in sorted(STORED.glob("version-*/*")) if path.stem != "statistics"]
TOOLS = {
    **{"k6_csv": "k6", "k6_json": "k6", "jmeter_csv": "jmeter", "jmeter_xml": "jmeter"},
    **{"apache": "access-log", "nginx": "access-log"},
    **{n: n for n in ("gatling", "har", "jaeger", "otlp", "haproxy", "syslog", "sacct", "nfdump")},
    "ping": "ping",
}
FIELDS = {
    "swf": {"run_time": "size", "processors": 2},
    "mooncake": {"input_length": "size", "output_length": 2},
}
VALUES = (
    *(b"", b"0", b"-1", b"1e308", b"1e999", b"1e-320", b"NaN", b"9" * 13, b"9" * 19, b"9" * 400),
    *(b"null", b"true", b"[]", b"{}", b'""', b'"a"', b"[[1]]", b'"\\ud800"', b"0.5", b"x"),
    *("²".encode(), "٣".encode(), b"\xff", b"\0", b"\n", b'"', b","),
)
TOKENS = (rb"-?\d+(?:\.\d+)?", rb'"[^"\n]*"', rb"\w+", rb"[\[{][^\[\]{}]*[\]}]", rb"[^\w\n]")


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, lines = rng.randrange(len(data) + 1), data.split(b"\n")
        tokens = list(re.finditer(rng.choice(TOKENS), data))
        match rng.randrange(8):
            case 0:
                data = data[:at]
            case 1:
                data = data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
            case 2:
                data = data[:at] + data[at + rng.randrange(1, 60) :]
            case 3:
                data = b"\n".join([lines[0], *rng.choices(lines, k=rng.randrange(6))])
            case 4 if tokens:
                data = data.replace(rng.choice(tokens)[0], rng.choice(VALUES))
            case _ if tokens:
                token = rng.choice(tokens)
                data = data[: token.start()] + rng.choice(VALUES) + data[token.end() :]
    return data


def escapes(data, path, parse, rounds=ROUNDS):
    """The seeds on which another exception comes out, each with that exception."""
    found = {}
    with warnings.catch_warnings(action="ignore"):
        path.write_bytes(data)
        parse(path, 0)
        for seed in range(rounds):
            path.write_bytes(mutated(data, random.Random(seed)))
            try:
                parse(path, seed)
            except vcapp.VcappError:
                pass
            except Exception as error:
                found[seed] = repr(error)[:200]
    return found


def reader(format):
    """By the content, and in turn by the format's name."""
    return lambda path, seed: vcapp.read_trace(path, format=format if seed % 2 else None)


@pytest.mark.parametrize("tool", TOOLS)
def test_logs(tmp_path, logs, tool):
    assert escapes(logs[tool].encode(), tmp_path / "a", reader(TOOLS[tool])) == {}


def test_a_pattern(tmp_path, logs):
    def parse(path, _):
        vcapp.read_trace(path, pattern=r'\[(?P<time>.*?)\] "\S+ (?P<path>\S+).*?" (?P<code>\S+)?')

    assert escapes(logs["apache"].encode(), tmp_path / "a", parse) == {}


@pytest.mark.filterwarnings("ignore::vcapp.TraceWarning", "ignore:By default")
@pytest.mark.parametrize(
    "format", ["csv", "tsv", "jsonl", "swf", "ns3", "mooncake", "pcap-headers"]
)
def test_the_formats_that_vcapp_writes(tmp_path, format):
    vcapp.write_trace(demo_trace(30), tmp_path / "a", format, fields=FIELDS.get(format))
    parse = reader(format.removesuffix("-headers"))
    assert escapes((tmp_path / "a").read_bytes(), tmp_path / "a", parse) == {}


def test_counted_values(tmp_path):
    assert escapes(b"4\n0.5\n1.25\n0.75\n2.5\n", tmp_path / "a", reader("gfit")) == {}


def test_pcapng(tmp_path):
    section = struct.pack("<3I2HqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
    interface = struct.pack("<2I2HI2HB3xI", 1, 28, 1, 0, 0, 9, 1, 6, 28)
    packets = (struct.pack("<8I", 6, 32, 0, 1, n * n, 0, 60 + n, 32) for n in range(9))
    assert escapes(section + interface + b"".join(packets), tmp_path / "a", reader("pcap")) == {}


@pytest.mark.parametrize("model", MODELS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_model_files(tmp_path, model):
    def parse(path, _):
        vcapp.load(path)

    assert escapes(model.read_bytes(), tmp_path / model.name, parse, ROUNDS // 2) == {}
