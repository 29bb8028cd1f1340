"""fio's iolog, in real fio on a temporary file, and Azure's CSV."""

import json
from datetime import datetime

import numpy as np
import pytest

import vcapp

DISK = {
    "gap": [0.0, 0.01, 0.0205, 0.01],
    "Type": ["Write", "R", "WS", "read"],
    "offset": [4096, 0, 20_000, 512],
    "size": [4096, 512, 100, 8192],
}


def test_fio_replays_the_iolog(tmp_path, run_program):
    vcapp.write_trace(DISK, tmp_path / "a.iolog", "fio")
    assert (tmp_path / "a.iolog").read_text().splitlines()[3:] == [
        "1 fio.data write 4096 4096",
        "10000 fio.data read 0 512",
        "30500 fio.data write 20000 100",
        "40500 fio.data read 512 8192",
        "40500 fio.data close",
    ]
    (tmp_path / "disk").write_bytes(bytes(32_768))
    options = "--name=replay --read_iolog=a.iolog --replay_redirect=disk --buffer_pattern=0xff"
    run_program("fio", *options.split(), "--output-format=json", "--output=out", cwd=tmp_path)
    (job,) = json.loads((tmp_path / "out").read_text())["jobs"]
    done = [(job[kind]["total_ios"], job[kind]["io_bytes"]) for kind in ("read", "write")]
    assert done == [(2, 8704), (2, 4196)]
    written = np.flatnonzero(np.fromfile(tmp_path / "disk", np.uint8))
    assert written.tolist() == [*range(4096, 8192), *range(20_000, 20_100)]


def test_by_default_requests_read_in_sequence(tmp_path):
    batch = vcapp.as_trace({"gap": [1.0, 1.0], "size": [10, 5]})
    vcapp.io.write_batches([batch, batch], tmp_path / "a", "fio")
    rows = [line.split()[2:4] for line in (tmp_path / "a").read_text().splitlines()[3:-1]]
    assert rows == [["read", offset] for offset in ("0", "10", "15", "25")]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"Type": ["R", "W", "write\n1", "R"]}, "has the label"), ({"size": [1, 0, 1, 1]}, "1 byte")],
)
def test_what_an_iolog_cannot_hold(tmp_path, change, message):
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.write_trace(DISK | change, tmp_path / "a", "fio")


def test_azure(tmp_path):
    gaps, prompts = [1.0, 0.012345, 86_400.5, 2.0], [374, 396, 879, 5]
    trace = {"gap": gaps, "prompt_tokens": prompts, "output_length": [44, 109, 55, 1]}
    vcapp.write_trace(trace, tmp_path / "a.csv", "azure")
    header, *rows = (line.split(",") for line in (tmp_path / "a.csv").read_text().splitlines())
    assert header == ["TIMESTAMP", "ContextTokens", "GeneratedTokens"]
    dates = [datetime.strptime(row[0], "%Y-%m-%d %H:%M:%S.%f") for row in rows]
    assert [step.total_seconds() for step in np.diff(dates)] == gaps[1:]
    assert vcapp.read_trace(tmp_path / "a.csv")["ContextTokens"].values.tolist() == prompts[1:]
