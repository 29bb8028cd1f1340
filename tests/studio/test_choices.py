"""The kind of model, the cycle and the rules."""

import copy

import pytest

import vcapp
from vcapp.cycles import Profiled
from vcapp.rules import broken
from vcapp.studio import Studio
from vcapp.studio.session import Session
from vcapp.studio.workbench import innermost
from vcapp.trace import demo_trace

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning", "ignore::vcapp.TraceWarning")


@pytest.fixture(scope="module")
def first(shop):
    return Session(shop, model="auto")


@pytest.fixture
def session(first):
    """A fresh history, with the fits that other tests have made."""
    fresh = copy.copy(first)
    fresh.past = []
    return fresh


def test_the_automatic_model_is_that_of_fit_auto(session, shop, built_by):
    assert built_by("model = fit(data)", fit=vcapp.fit_auto, data=shop) == session.model_file()
    assert session.trace.gap.all()
    assert session.model.cycle.days == 1
    assert session.trace.paid.isnull().sum() == shop.paid[1:].isna().sum()
    assert list(session.model.missing) == ["paid"]


@pytest.mark.parametrize(
    ("kind", "cycle"),
    [("regimes", "1D"), ("vcapp", "auto"), ("vcapp", None)],
)
def test_the_python_repeats_the_model_the_cycle_and_the_rules(session, shop, built_by, kind, cycle):
    session.choose_model(kind)
    session.choose_cycle(cycle)
    if kind != "auto":
        session.add_peak("paid", 20, 2)
    session.drop_rules(["price has 2 decimals", "no such rule"])
    session.add_rule("paid <= 50")
    assert built_by(session.python(), data=shop) == session.model_file()
    assert isinstance(session.model, Profiled) == bool(cycle)
    rules = ["price has 2 decimals", "paid <= 50", "paid < price"]
    shares = broken(rules, session.model.sample(5000, rng=1)).values()
    assert [share > 0 for share in shares] == [True, False, False]


def test_a_model_with_no_rules_takes_one(built_by):
    session = Session(data := demo_trace(500))
    session.add_rule("size <= 1000")
    assert built_by(session.python(), data=data) == session.model_file()
    session.choose_variables(["gap"])
    assert "your rules" in session.side_effect
    assert type(session.model) is vcapp.VCAPP


def test_a_click_waits_for_no_search_and_carries_over_to_regimes(shop, monkeypatch):
    monkeypatch.setattr("vcapp.studio.workbench.fit_auto", None)
    session = Session(shop, model="auto")
    before = session.settings
    session.add_peak("price", 20, 2)
    assert "now a regime model" in session.side_effect
    assert isinstance(innermost(session.model), vcapp.RegimeModel)
    assert session.model.marginals["price"] is session.marginal("price")
    session.undo()
    assert session.settings == before


def test_rules_and_the_settings_of_a_vcapp_repeat_no_search(session, monkeypatch):
    chosen = session.model
    monkeypatch.setattr("vcapp.studio.workbench.fit_auto", None)
    session.drop_rules(["paid < price"])
    session.choose_model("vcapp")
    session.choose_lags(2)
    session.choose_model("auto")
    assert len(session.model.rules) == len(chosen.rules) - 1
    for _ in range(4):
        session.undo()
    assert session.model is chosen


@pytest.mark.parametrize(
    ("action", "argument", "message"),
    [
        ("choose_model", "nope", "nope"),
        ("choose_cycle", "soon", "soon"),
        ("choose_cycle", "1", "shorter than the mean gap"),
        ("choose_cycle", "1h, 1D", "one period"),
        ("add_rule", "print(1)", "cannot be read"),
        ("add_rule", "gap <= 5", "the profile decides"),
        ("add_rule", "paid <= -1", "keep"),
        ("choose_lags", 3, "only a VCAPP"),
        ("calibrate", vcapp.Queue(), "only a VCAPP"),
    ],
)
def test_a_bad_choice_changes_nothing(session, first, action, argument, message):
    with pytest.raises(vcapp.InputError, match=message):
        getattr(session, action)(argument)
    assert (session.settings, session.past) == (first.settings, [])


def test_without_the_gap_no_cycle_is_asked_for(session, shop, built_by):
    session.choose_cycle("1D")
    session.choose_variables(["price"])
    session.choose_model("vcapp")
    assert "cycle" not in session.python()
    assert built_by(session.python(), data=shop) == session.model_file()


@pytest.mark.parametrize("kind", ["auto", "regimes", "vcapp"])
def test_a_regular_series(series, built_by, kind):
    session = Session(series, model="auto")
    session.choose_model(kind)
    assert built_by(session.python(), data=series) == session.model_file()
    assert hasattr(session.model, "cycles") == (kind != "regimes")
    with pytest.raises(vcapp.InputError, match="takes no added rules"):
        session.add_rule("load <= 12")


def test_a_program_that_leaves_the_page_alone_gets_the_plain_vcapp(shop, tmp_path, built_by):
    pytest.importorskip("bokeh")
    shop.head(200).to_csv(path := tmp_path / "shop.csv", index=False)
    plain = built_by("model = fit(data)", fit=vcapp.fit, data=vcapp.read_trace(path))
    with Studio(path) as studio:
        assert built_by("model = given", given=studio.model) == built_by(studio.python()) == plain
    with Studio(path, model="auto") as studio:
        best = built_by("model = fit(path)", fit=vcapp.fit_auto, path=path)
        assert built_by("model = given", given=studio.model) == best
