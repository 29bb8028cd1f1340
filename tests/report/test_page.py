from pathlib import Path

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.trace import demo_trace

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")


@pytest.mark.parametrize("k", [1, 2, 8])
def test_the_page_in_a_browser(k, visit, tmp_path):
    random, n, trace = np.random.default_rng(0), 600, demo_trace(600)
    columns = {
        "<script>": trace["size"].values * (random.random(n) > 0.2),
        "$x^": random.normal(size=n),
        "gap": trace.gap.values,
        "$\\bad$": random.choice(["<b>", "$a^$", "c"], n),
        "cpus": 2 ** random.integers(0, 4, n),
        "温度": 1e6 + random.normal(size=n),
        "flag": random.integers(0, 2, n),
        "heavy": random.lognormal(0, 2, n),
    }
    names, settings = list(columns)[:k], dict(matplotlib.rcParams)
    comparison = vcapp.compare({name: columns[name] for name in names}, lambda t: vcapp.fit(t, 2))
    comparison.to_html(path := tmp_path / "report.html", title="</title><script>")
    assert dict(matplotlib.rcParams) == settings
    for width in 1200, 360:
        seen = visit(path.as_uri(), width)
        assert seen.errors == []
        assert [url for url in seen.requests if not url.startswith("data:")] == [path.as_uri()]
        assert seen.page.locator("script").count() == 0
        assert seen.page.locator("h1").inner_text() == comparison.verdict
        assert seen.page.evaluate("document.documentElement.scrollWidth") <= width
    assert set(names) <= set(seen.page.locator("svg text").all_text_contents())
    assert "<script>" not in comparison._repr_html_()


def test_the_command_shows_both_sides_of_a_calibration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trace = demo_trace(5000)
    model = vcapp.fit(trace, 2, calibrate=vcapp.Queue(0.45, 20, "size"))
    vcapp.write_trace(trace, "trace.csv")
    vcapp.save(model, "model.json")
    result = CliRunner().invoke(main, "report trace.csv model.json -o page.html")
    assert result.exit_code == 0, result.output
    page, record = Path("page.html").read_text("utf-8"), model.diagnostics.calibration
    assert "Queue length at load 0.45" in page
    assert f"{record.correlation_error_after:.3f}" in page[page.index("Paid: correlations") :]
    for line in "model.json -o model.json", "model.json --holdout 0.3", "--no-queue --load 0.5":
        assert CliRunner().invoke(main, f"report trace.csv {line}").exit_code != 0
    assert vcapp.load("model.json").variables == model.variables
