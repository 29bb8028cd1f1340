"""The tables of tools, read in chunks, give what the whole file does."""

import pytest

from vcapp import read_trace
from vcapp.io import chunked_reading
from vcapp.io.files.support import Hints
from vcapp.io.traces import read_parts
from vcapp.trace.chunked import lazy_trace

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.TraceWarning")

COLUMNS = {
    "jmeter_csv": ["gap", "elapsed", "label", "responseCode"],
    "sacct": ["gap", "Elapsed", "Timelimit", "State"],
    "nfdump": ["gap", "td", "sa", "ibyt"],
}


@pytest.mark.parametrize(("head", "rows"), [(7, 1), (12, 2), (14, 3), (15, 7)])
@pytest.mark.parametrize("tool", COLUMNS)
def test_any_cut_keeps_the_events(tmp_path, monkeypatch, logs, tool, head, rows):
    monkeypatch.setattr(chunked_reading, "_HEAD_LINES", head)
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 12)
    (path := tmp_path / "log").write_text(logs[tool])
    assert len(read_parts(path, None, Hints(), rows)) > 2
    lazy = read_trace(path, COLUMNS[tool], chunks=rows).compute()
    whole = read_trace(path, COLUMNS[tool])
    assert lazy.drop_vars("time").equals(whole.drop_vars("time"))


def test_xml_is_not_cut(tmp_path, logs):
    (path := tmp_path / "log").write_text(logs["jmeter_xml"])
    assert read_trace(path, chunks=3).compute().equals(read_trace(path))
