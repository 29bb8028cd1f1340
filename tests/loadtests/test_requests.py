"""Events as requests, the target's address, and the files of an exported test."""

import posixpath
import re
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vcapp
from vcapp import InputError, TraceWarning
from vcapp.distributions import Discrete
from vcapp.loadtests import export
from vcapp.loadtests.requests import RequestMaker
from vcapp.loadtests.target import as_request_path
from vcapp.models.base import Independent

URL = "http://127.0.0.1:9"  # only written, never contacted
PIECES = [*"/\\.%?#@:;'\"`\n\r\t {}é\ud800", "..", "%2e", "%2F", "%5c", "http://", "a"]


def labels(*names):
    return Discrete(range(len(names)), np.full(len(names), 1 / len(names)), names)


WEB = Independent(
    {
        "gap": vcapp.HyperErlang([1], [1], [10.0]),
        "method": labels("GET", "post"),
        "path": labels("/item/{id}/photo/{id}", "/canary`${x}`?q=1"),
        "bytes": Discrete([10, 2000], [0.5, 0.5]),
    }
)


def table(test):
    return pd.read_csv(test.data, sep="\t")


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.text())
def test_any_label_stays_below_the_target(label):
    path = as_request_path(label)
    assert re.fullmatch(r"/(?!/)([\w.~/?:@!$&()*+,;=-]|%[0-9A-Fa-f]{2})*", path, re.ASCII)
    assert urlsplit(URL + path).netloc == "127.0.0.1:9"
    decoded = unquote(urlsplit(f"{URL}/app{path}").path).replace("\\", "/")
    assert (posixpath.normpath(decoded) + "/").startswith("/app/")
    assert as_request_path(path) == path


@pytest.mark.parametrize(
    "path", ["/", "/a%20b/c.tar.gz", "/s?q=a+b&r=%2F../", "/a;v=1", "/a..b//c"]
)
def test_an_ordinary_path_is_unchanged(path):
    assert as_request_path(path) == path


@pytest.mark.parametrize(("tool", "name"), [("k6", "a.js"), ("locust", "a.py")])
def test_the_table_is_the_sample_and_the_script_has_no_label(tmp_path, tool, name):
    test = export(WEB, tmp_path / name, tool, URL, duration="20s", rng=3, ids=5)
    rows, sample = table(test), WEB.sample(duration=20, rng=3)
    np.testing.assert_allclose(rows["time"], sample["time"], atol=1e-6)
    assert rows["method"].tolist() == [method.upper() for method in sample["method"].values]
    assert rows["size"].tolist() == sample["bytes"].values.tolist()
    assert (rows["body"] == rows["size"] * (rows["method"] == "POST")).all()
    assert set(rows["name"]) == {"/item/{id}/photo/{id}", "/canary%60$%7Bx%7D%60"}
    assert set(re.findall(r"/(\d+)", " ".join(rows["path"]))) == set("12345")
    assert "canary" not in test.script.read_text() and test.requests == len(rows)
    assert table(export(WEB, tmp_path / name, tool, URL, duration=20, rng=3, ids=5)).equals(rows)


def test_defaults_and_named_fields(tmp_path, model):
    def rows(**fields):
        return table(export(model, tmp_path / "a.js", "k6", URL, n=50, rng=0, fields=fields))

    assert set(zip(*(rows()[n] for n in ("method", "path", "body")), strict=True)) == {
        ("GET", "/", 0)
    }
    named = rows(method="PUT", path="kind", size="7", session="kind")
    assert set(named["path"]) == {"/get", "/put", "/404"} and set(named["body"]) == {7}
    assert named.groupby("session")["path"].nunique().to_dict() == {0: 1, 1: 1, 2: 1}
    with pytest.warns(TraceWarning, match="'404' are no HTTP method, and are sent as GET"):
        assert set(rows(method="kind")["method"]) == {"GET", "PUT"}


def test_missing_and_huge_values():
    maker = RequestMaker(WEB, None, 1, 0)
    assert maker({"method": None, "path": None, "bytes": np.nan}) == (None, "GET", "/", "/", 0, 0)
    with pytest.warns(TraceWarning, match="cut to 64 MiB"):
        assert maker({"method": "PUT", "path": "/", "bytes": 1e12})[-2:] == (10**12, 2**26)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"url": None}, "is required"),
        *(({"url": url}, "not the address") for url in ("", "localhost:80", "ftp://localhost")),
        *(({"url": URL + end}, "not the address") for end in ("x", "999999", "/a\n", "\\x")),
        ({"url": "http://me:secret@localhost"}, "has a user"),
        ({"url": URL + "/?a"}, "no \\? or #"),
        ({"headers": {"A": "b\r\nC: d"}}, "cannot be sent"),
        ({"headers": {"content-length": "1"}}, "leave it out"),
        ({"fields": {"host": "path"}}, "must be one of 'method'"),
        ({"fields": {"size": "path"}}, "or a number of bytes"),
        ({"fields": {"method": "verb"}}, "a method such as POST"),
        ({"fields": {"path": "uri"}}, "begins with /"),
        ({"ids": []}, "ids is empty"),
        ({"to": "locust"}, "like locustfile.py"),
        ({"n": None, "duration": 1e-9}, "no event"),
        ({"model": Independent({"a": labels("x"), "b": labels("y")})}, "variable 'gap'"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, change, message):
    arguments = {"model": WEB, "path": tmp_path / "a.js", "to": "k6", "url": URL, "n": 5, "rng": 0}
    with pytest.raises(InputError, match=message):
        export(**arguments | change)
    assert not list(tmp_path.iterdir())
