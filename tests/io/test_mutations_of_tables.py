"""Damaged tables and model files: only a VcappError may come out, and nothing is printed."""

import gc
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vcapp

STORED = Path(__file__).parents[1] / "stored"
ROUNDS = 60
WORDS = [
    *(b"", b"0", b"-1", b"1e308", b"-1e308", b"1e-320", b"1e999", b"9" * 19, b"9" * 400, b"nan"),
    *(b'"', b"\n", b"\0", b"\xff", b"[]", b"{}", b"null", b"true", b"3023", b"99:99", b"0.5"),
]


def mutants(data, rounds=ROUNDS):
    rng = np.random.default_rng(len(data))
    numbers = [found.span() for found in re.finditer(rb"\d+(\.\d+)?", data)] or [(0, 1)]
    for _ in range(rounds):
        at, word = int(rng.integers(len(data))), WORDS[rng.integers(len(WORDS))]
        start, stop = numbers[rng.integers(len(numbers))]
        yield [
            data[:at],
            data[:at] + word + data[at + int(rng.integers(9)) :],
            data[:at] + bytes([rng.integers(256)]) + data[at + 1 :],
            *[data[:start] + word + data[stop:]] * 3,
        ][rng.integers(6)]


@pytest.fixture
def survives(tmp_path, monkeypatch):
    def check(name, data, use, rounds=ROUNDS):
        strays = []
        monkeypatch.setattr(sys, "unraisablehook", lambda stray: strays.append(stray.exc_value))
        for mutant in mutants(data, rounds):
            (tmp_path / name).write_bytes(mutant)
            with suppress(vcapp.VcappError), warnings.catch_warnings(action="ignore"):
                use(tmp_path / name)
        gc.collect()
        assert not strays

    return check


def frame():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2023-12-31 23:00") + pd.to_timedelta(
        rng.integers(900, size=12).cumsum(), "s"
    )
    return pd.DataFrame(
        {"start": start, "end": start + pd.Timedelta(7, "s"), "size": rng.random(12)}
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,end,size", "%Y-%m-%d %H:%M:%S,%Y-%m-%dT23:59:59,%S"),
        ("time;took;size", "%d.%m.%Y %H:%M:%S;%S,5 ms;1.0%M,5"),
        ("Date,Time,size", "%y%m%d,%H%M%S,%S"),
        ("Month\tDay\tTime\tsize", "%b\t%d\t%I:%M %p\t%S"),
        ("year,month,day,hour,minute,size", "%Y,%m,%d,%H,%M,%S"),
        ("time,size", "%b %d %H:%M:%S,%S"),
        ("time,size", "%Y%m%d-%H:%M:%S:5,%S"),
        ("start_time end_time", "17%d%H%M%S.5 18%d%H%M%S.25"),
        ("12", "0.%S"),
        ("", '{"ts": 17%d%H%M%S, "a": {"b": "%b"}, "size": 1%S}'),
    ],
)
def test_text(survives, header, row):
    text = "\n".join([header, *frame()["start"].dt.strftime(row), ""])
    survives("log.txt", text.encode(), lambda path: vcapp.read_trace(path, durations=True))


@pytest.mark.parametrize("orient", ["records", "columns", "split"])
def test_json_documents(survives, orient):
    survives(
        "log.json", frame().to_json(orient=orient, date_format="iso").encode(), vcapp.read_trace
    )


@pytest.mark.parametrize("name", ["a.parquet", "a.nc", "classic.nc", "a.csv.gz", "a.csv.zip"])
def test_binary_files(survives, tmp_path, name):
    trace = vcapp.as_trace(frame())
    if name == "classic.nc":
        trace.to_netcdf(tmp_path / name, engine="scipy")
    else:
        vcapp.write_trace(trace, tmp_path / name)
    survives(name, (tmp_path / name).read_bytes(), vcapp.read_trace)


def load_and_sample(path):
    if isinstance(model := vcapp.load(path), vcapp.Model):
        model.sample(20, 1)


@pytest.mark.parametrize(
    "path",
    sorted(
        p for p in STORED.rglob("*") if p.suffix in (".json", ".xml") and p.stat().st_size < 9000
    ),
    ids=lambda path: path.name,
)
def test_model_files(survives, path):
    survives(path.name, path.read_bytes(), load_and_sample, ROUNDS // 3)
