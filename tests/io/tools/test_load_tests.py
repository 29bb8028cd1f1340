"""What holds for every tool's log, and the particulars of load tests and traces."""

import json
import re

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vcapp import InputError, TraceWarning
from vcapp.io.formats.requests import route_of

pytestmark = pytest.mark.filterwarnings("error::vcapp.TraceWarning", "ignore:Sorted the rows")

#: Each tool's usual variables, with the column of the truth that some of them equal.
USUAL = {
    "k6_csv": {"http_req_duration": None, "http_req_waiting": None, "status": "status"},
    "k6_json": {"http_req_duration": None, "http_req_waiting": None, "status": "status"},
    "jmeter_csv": {"elapsed": "taken", "label": None, "responseCode": "status"}
    | {"threadName": "client", "dataType": None, "bytes": "size"},
    "jmeter_xml": {"elapsed": "taken", "responseCode": "status", "bytes": "size"},
    "gatling": {"duration": "seconds", "name": None, "status": None},
    "har": {"duration": "seconds", "status": "status", "bytes": "size"},
    "jaeger": {"duration": "seconds", "operation": "method"},
    "otlp": {"duration": "seconds", "operation": "method"},
    "apache": {"method": "method", "status": "status", "bytes": "size"},
    "nginx": {"method": "method", "status": "status", "bytes": "size", "last_field": "seconds"},
    "haproxy": {"duration": "seconds", "status": "status", "bytes": "size"},
    "syslog": {"program": None, "length": None},
    "sacct": {"Elapsed": "taken", "Timelimit": None, "NCPUS": None, "State": None},
    "nfdump": {"td": "seconds", "sa": "client", "ibyt": "size"},
}
SAVED = {
    "windows": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode(),
    "powershell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "padded": lambda text: ("\n\n" + text + "\n\n").encode(),
    "unended": lambda text: text.rstrip("\n").encode(),
}


@pytest.mark.parametrize("tool", USUAL)
def test_one_request_is_one_event_at_its_start(read, logs, truth, tool):
    trace = read(logs[tool])
    assert list(trace) == ["gap", *USUAL[tool]]
    for name, source in {"gap": "gap", **USUAL[tool]}.items():
        if source:
            assert trace[name].values.tolist() == truth[source].tolist()


@pytest.mark.parametrize("saved", SAVED)
def test_the_way_a_file_was_saved_changes_nothing(read, logs, saved):
    assert [t for t, text in logs.items() if not read(SAVED[saved](text)).equals(read(text))] == []


@pytest.mark.parametrize(
    "tool", ["k6_csv", "k6_json", "jmeter_xml", "jaeger", "otlp", "apache", "nginx", "haproxy"]
)
def test_who_asked_for_what_is_there_on_request(read, logs, truth, tool):
    trace = read(logs[tool], ["gap", "client", "method", "path", "route"])
    for name in "client", "method", "path":
        assert trace[name].values.tolist() == truth[name].tolist()
    assert set(trace["route"].values) == {"/item/{id}"}


@pytest.mark.parametrize(
    ("target", "route"),
    [
        ("/item/42/reviews/7?page=2#top", "/item/{id}/reviews/{id}"),
        ("https://a.test:8443", "/"),
        ("http://a.test?x=/1", "/"),
        ("/u/123e4567-E89B-12d3-a456-426614174000/", "/u/{id}/"),
        ("/blob/5f2b8c0e9d1a4e77;session=1", "/blob/{id}"),
        ("/img/20931.png", "/img/{id}.png"),
        ("/api/v2/1.5/cafe/utf8", "/api/v2/1.5/cafe/utf8"),
    ],
)
def test_routes(target, route):
    assert route_of(target) == route


@pytest.mark.parametrize(
    "header", ["timestamp,elapsed,label", "start,end,state", "metric_name,timestamp,metric_value"]
)
def test_a_table_with_some_of_a_tool_s_names_is_still_a_table(read, truth, header):
    lines = [header, *(f"{r.start},{r.start + r.taken},{r.size}" for r in truth.itertuples())]
    assert read(lines).identical(read(lines, format="csv"))


@pytest.mark.parametrize("tool", ["k6_csv", "jmeter_csv", "sacct"])
def test_a_table_that_was_tidied_is_still_the_tool_s(read, logs, truth, tool):
    header, _, rows = logs[tool].partition("\n")
    words = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header).title()
    assert_array_equal(read(words + "\n" + rows.replace("|", "| ")).gap, truth.gap)


def test_k6_keeps_each_metric_with_its_request_in_a_sorted_or_filtered_file(read, logs, truth):
    header, *rows = logs["k6_csv"].splitlines()
    by_metric = sorted(rows, key=lambda row: row.split(",")[0])
    assert_array_equal(read([header, *by_metric]).http_req_waiting, truth.taken / 2)
    trace = read([header, *(row for row in rows if "duration" in row)])
    assert_array_equal(trace.http_req_duration, truth.taken - 1)
    assert_allclose(trace.gap, truth.gap)


def test_k6_s_starts_do_not_depend_on_the_parts_of_the_duration(read, logs, truth):
    longer = re.sub(r"(http_req_waiting,\d+,)", r"\g<1>99", logs["k6_csv"])
    assert_allclose(read(longer).gap, truth.gap)


def test_jmeter_s_failures_are_labels_and_csv_has_every_row(read, logs):
    text = logs["jmeter_csv"].replace(",404,", ",Non HTTP response code: Timeout,", 3)
    assert {"200", "404"} < set(read(text).responseCode.values)
    assert read(text, ["gap"], format="csv").sizes["event"] == text.count("\n") - 2


def test_jmeter_s_xml_may_lack_its_end(read, logs):
    with pytest.warns(TraceWarning, match="no end"):
        assert read(logs["jmeter_xml"].replace("</testResults>", "<httpSa")).sizes["event"] == 29


@pytest.mark.parametrize(
    "line",
    [
        "Buyers\t{client}\tREQUEST\t\thome\t{start}\t{start}\t{end}\t{end}\tOK\t ",
        "REQUEST\tBuyers\t{client}\t\thome\t{start}\t{end}\tOK",
        "REQUEST\t{client}\tgroup\thome\t{start}\t{end}\tOK\t ",
    ],
)
def test_gatling_s_earlier_versions(read, truth, line):
    lines = [line.format(**row) for row in truth.to_dict("records")]
    trace = read(lines, ["gap", "duration", "client", "name"])
    assert_array_equal(trace.duration, truth.seconds[1:])
    assert trace.client.values.tolist() == truth.client[1:].tolist()
    assert set(trace["name"].values) == {"home"}


def test_all_spans_are_events_on_request_or_in_a_single_trace(read, logs):
    assert read(logs["otlp"], format="spans").sizes["event"] == 59
    spans = [
        span | {"traceID": "1"} for t in json.loads(logs["jaeger"])["data"] for span in t["spans"]
    ]
    assert read(json.dumps({"data": {"spans": spans}})).sizes["event"] == 59


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><testResults><sample lb="&b;"/></testResults>', "DOCTYPE"),
        ('<testResults><sample lb="&b;"/></testResults>', "damaged .*undefined entity"),
        ('<testResults><sample t="1"/></testResults>', "no timeStamp"),
        (b"\0\0\0\0\x063.13.5\0\0\0\0\x08shop.Buy", "binary log"),
        ('{"root_group": {"checks": []}, "metrics": {}}', "summary of a k6 test"),
        ("metric_name,timestamp,metric_value\nvus_max,1709251000,5\n", "no request or iteration"),
        ('{"log": {"entries": []}}', "no entries"),
        ('{"log": {"entries": [{"time": 1}', "line 1 is not valid JSON"),
        ('{"resourceSpans": []}', "no spans"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_otlp_with_the_names_of_its_schema(read, logs):
    snake = re.sub(r'(?<=[a-z])([A-Z])(?=\w*":)', lambda m: f"_{m[1].lower()}", logs["otlp"])
    assert "resource_spans" in snake and read(snake).identical(read(logs["otlp"]))
