import ast
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vcapp
from vcapp.studio.script import script
from vcapp.studio.session import Session
from vcapp.studio.settings import Edit, Origin, Recipe, Settings, Variable
from vcapp.trace import demo_trace


@pytest.fixture
def session(trace_file):
    return Session(vcapp.read_trace(trace_file), Origin(str(trace_file)))


def test_untouched_it_is_the_default_fit(session, built_by):
    assert session.python().count("\n") <= 6
    assert built_by(session.python()) == session.model_file()
    assert (
        built_by("model = fit(trace)", fit=vcapp.fit, trace=session.trace) == session.model_file()
    )


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
def test_the_python_repeats_every_choice(session, built_by):
    session.choose_events(500, 5500)
    session.choose_method("gap", "cluster", 4)
    session.add_peak("gap", 0.00123456789, 0.000123456)
    session.add_peak("size", 300.4, 12.0)
    session.remove_peak("size", 1499)
    session.choose_lags([1, 2, 5, 10])
    session.choose_order((1, 1))
    session.choose_coupling("size", "quantile")
    assert "at=0.00123, within=0.00012" in session.python()
    assert built_by(session.python()) == session.model_file()
    assert session.model.base.order == (1, 1)
    assert session.model.diagnostics.events == 5000
    assert 1500 not in session.model.marginals["size"].atoms()[0]

    session.choose_variables(["size"])
    assert session.model.variables == ("size",)
    assert built_by(session.python()) == session.model_file()


def test_calibration_is_in_the_python_and_undo_brings_it_back(built_by):
    session = Session(data := demo_trace(3000)[["gap"]])
    session.choose_lags(3)
    session.calibrate(vcapp.Queue(0.3, 2))
    calibrated = session.model
    assert calibrated.diagnostics.calibration.queue == session.queue
    assert built_by(session.python(), data=data) == session.model_file()
    session.choose_lags(4)
    assert session.model.diagnostics.calibration is None
    assert "calibration" in session.side_effect
    session.undo()
    assert session.model is calibrated


@pytest.mark.parametrize(
    "queue",
    [
        vcapp.Queue(),
        vcapp.Queue(waiting_room=None),
        vcapp.Queue(0.4, 0, "size", servers=2, exponential=True),
    ],
    ids=repr,
)
def test_the_python_builds_the_very_queue(queue):
    settings = Settings((Variable("gap"), Variable("size")), range(50), calibrate=queue)
    statements = ast.parse(script(settings, 50, None)).body
    (code,) = (c for c in map(ast.unparse, statements) if c.startswith("queue = "))
    exec(code, names := {"vcapp": vcapp})
    assert names["queue"] == queue


def test_hostile_names_and_labels_give_the_same_model(hostile_trace, built_by):
    session = Session(hostile_trace)
    _, markup, code = hostile_trace
    session.add_peak(markup, 250, 20)
    session.choose_coupling(code, "quantile")
    session.choose_variables([markup, code])
    assert built_by(session.python(), data=hostile_trace) == session.model_file()


@given(st.text(), st.text())
def test_any_text_enters_the_python_as_a_literal_only(name, path):
    def tree(name, path):
        recipe = Recipe("cluster", 3, (Edit(1.0, 0.1), Edit(2.0)))
        columns = Variable(name, True, recipe, "series"), Variable("other", False)
        settings = Settings(columns, range(50))
        nodes = list(
            ast.walk(ast.parse(script(settings, 99, Origin(path, {"time": name})).encode()))
        )
        return [*map(type, nodes)], [node.value for node in nodes if isinstance(node, ast.Constant)]

    kinds, constants = tree("NAME", "PATH")
    expected = [{"NAME": name, "PATH": path}.get(value, value) for value in constants]
    assert tree(name, path) == (kinds, expected)


@pytest.mark.parametrize(
    ("action", "arguments", "message"),
    [
        ("choose_variables", [[]], "at least one"),
        ("choose_variables", [["nope"]], "nope"),
        ("choose_events", [100, 105], "105"),
        ("choose_events", [0, 7000], "7,000"),
        ("choose_method", ["gap", "nope"], "nope"),
        ("choose_method", ["gap", "auto", 3], "no size"),
        ("add_peak", ["gap", 50.0, 0.1], "no values near"),
        ("choose_lags", [9000], "lag"),
        ("choose_order", [(500, 500)], "too large"),
        ("choose_coupling", ["gap", "nope"], "nope"),
        ("run_queue", [vcapp.Queue(service="nope")], "nope"),
        ("sample_file", [10**9], "vcapp sample"),
        ("restore", ["nope"], "nope"),
    ],
)
def test_a_failure_changes_nothing(session, action, arguments, message):
    session.add_peak("gap", 0.002, 0.0002)
    before = session.settings, list(session.past), session.queue
    with pytest.raises(vcapp.InputError, match=message):
        getattr(session, action)(*arguments)
    assert (session.settings, session.past, session.queue) == before


def test_undo_redo_and_kept_fits(session):
    first = session.model
    assert session.keep() == "Fit 1"
    with pytest.raises(vcapp.InputError, match="kept already"):
        session.keep("again")
    session.choose_lags(2)
    session.choose_lags(2)
    with pytest.raises(vcapp.InputError, match="choose another"):
        session.keep("Fit 1")
    session.keep(" short ")
    session.undo()
    session.undo()
    assert session.model is first
    session.redo()
    assert session.model.base.order == (2, 0)
    session.restore("Fit 1")
    assert (session.model, session.future) == (first, [])
    session.discard("Fit 1")
    assert list(session.kept) == ["short"]


def test_a_new_range_says_that_it_drops_the_clicks(session):
    session.add_peak("gap", 0.002, 0.0002)
    session.choose_events(0, 3000)
    assert "clicks" in session.side_effect
    assert "add_peak" not in session.python()


def test_a_click_reads_no_event(session, monkeypatch):
    branches = len(session.marginal("gap").series())
    monkeypatch.setattr(session.workbench, "values", None)
    session.add_peak("gap", 0.002, 0.0002)
    assert len(session.marginal("gap").series()) == branches + 1


def test_the_sample_and_the_queue_are_the_library_s(session):
    table = pd.read_csv(io.BytesIO(session.sample_file(500, seed=3)))
    np.testing.assert_array_equal(table["size"], session.model.sample(500, rng=3)["size"])
    session.run_queue(queue := vcapp.Queue(0.5, 10, "size"))
    figures = session.workbench.queue_figures(session.settings, queue, "trace")
    assert figures.mean_in_system == queue.run(session.trace).mean_in_system
    session.choose_variables(["gap"])
    assert session.applicable_queue(session.settings) is None
