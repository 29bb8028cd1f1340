"""The page, in a real browser."""

import threading
import time

import pandas as pd
import pytest

import vcapp
from vcapp._progress import progress
from vcapp.distributions.fitters.mixtures.peaks import peaks_of
from vcapp.studio import Studio
from vcapp.trace import demo_trace

pytest.importorskip("bokeh")

TRIED = pd.DataFrame({"score": [1.0], "chosen": [True], "note": [""]}, ["only one"])
_PLOT = """(name) => {
    const view = [...Bokeh.index.all_views()].find((view) => view.model.name == name)
    if (!view?.has_finished() || !view.el.isConnected || !view.frame.bbox.width) return null
"""
_PLACE = f"""([name, x]) => ({_PLOT}
    const box = view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.bbox.vcenter]
}})(name)"""
_CURVE = _PLOT + "return Array.from(view.model.renderers[1].data_source.data.model) }"


class User:
    """Does what a person would, and waits as one would."""

    def __init__(self, seen, studio):
        self.seen, self.page, self.url = seen, seen.page, studio.url
        self.page.set_default_timeout(120_000)
        self.sees("What should be modelled?")

    def sees(self, text):
        self.page.get_by_text(text).first.wait_for()

    def press(self, label):
        self.page.get_by_role("button", name=label).first.click()

    def type(self, label, text):
        self.page.get_by_label(label).fill(text)
        self.page.get_by_label(label).press("Enter")

    def place(self, plot, x):
        self.page.wait_for_function(_PLACE, arg=[plot, x])
        self.page.wait_for_timeout(300)  # for the layout to settle
        return self.page.wait_for_function(_PLACE, arg=[plot, x]).json_value()

    def click(self, plot, x):
        self.page.mouse.click(*self.place(plot, x), delay=20)

    def drag(self, plot, start, stop):
        first, last = self.place(plot, start), self.place(plot, stop)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        self.page.mouse.move(*last, steps=4)
        self.page.mouse.up()

    def curve(self):
        return self.page.wait_for_function(_CURVE, arg="histogram").json_value()

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            self.page.wait_for_timeout(50)

    def download(self, what):
        with self.page.expect_download() as started:
            self.press(f"Download the {what}")
        return started.value.path()

    def check_all_was_quiet(self):
        assert self.seen.errors == []
        own = self.url, "data:", f"blob:{self.url}"
        assert [url for url in self.seen.requests if not url.startswith(own)] == []


def test_from_a_trace_to_a_model_and_its_python(visit, trace_file, built_by):
    with Studio(trace_file, model="vcapp") as studio:
        user, session = User(visit(studio.url), studio), studio._session
        user.drag("timeline", 2, 15)
        user.until(lambda: session.settings.events.start)
        assert session.trace.gap[: session.settings.events.start].sum() == pytest.approx(2, abs=0.1)

        user.press("Next: Model")
        user.sees("none are sought")
        user.press("Next: Distributions")
        branches = len(peaks_of(session.marginal("gap"))[0])
        user.sees(f"{branches} branches")
        user.press("Keep this fit")
        user.sees("Kept as “Fit 1”")
        before = user.curve()
        user.click("histogram", 0.002)
        user.sees(f"{branches + 1} branches")
        user.until(lambda: user.curve() != before)
        (edit,) = session.settings.variables["gap"].recipe.edits
        assert edit.at == pytest.approx(0.002, abs=edit.within)
        user.click("peaks", peaks_of(session.marginal("gap"))[0][2])
        user.sees(f"{branches} branches")
        user.press("Undo")
        user.sees(f"{branches + 1} branches")
        user.drag("histogram", 0.001, 0.004)
        user.sees("Zoom out")

        user.press("Next: Correlations")
        user.sees("VAR(30)")
        user.type("Lags", "8")
        user.sees("VAR(8)")
        user.press("Next: Queue")
        user.press("Run the queue")
        user.sees("Share of arrivals lost")
        user.press("Next: Compare")
        user.sees("Worst queue error")
        assert user.page.locator("th").all_inner_texts() == ["", "present", "Fit 1"]

        user.press("Next: Download")
        model, program = user.download("model"), user.download("Python").read_text()
        assert vcapp.load(model).base.order == (8, 0)
        assert "add_peak" in program
        assert built_by(program) == model.read_bytes()
        sample = vcapp.read_trace(user.download("sample"))
        assert (sample["size"] == vcapp.load(model).sample(100_000, rng=0)["size"]).all()
        assert "packets.csv" in user.download("report").read_text()
        user.check_all_was_quiet()


def test_names_stay_text_and_a_failure_loses_nothing(visit, hostile_trace, tmp_path):
    vcapp.write_trace(hostile_trace, path := tmp_path / "<img src=z>{{7*7}}.csv")
    _, markup, code = hostile_trace
    with Studio(path, model="vcapp") as studio:
        user = User(visit(studio.url), studio)

        def shows(text):
            user.sees(text)
            assert user.page.locator("img, mjx-container").count() == 0

        shows(path.name)
        shows(f"{code}text, with 3 different labels")
        user.press("Model")
        user.type("Add a rule", "<img src=v> <= 3")
        shows("The rule '<img src=v> <= 3' cannot be read")
        user.type("Add a rule", f"{markup} <= 1000")
        shows(f"break your rule '{markup} <= 1000'")
        user.press("Distributions")
        user.page.get_by_label("Variable").select_option(code)
        shows("<img src=y>")
        user.page.get_by_label("Variable").select_option(markup)
        user.click("histogram", 250)
        user.sees("before the last click")
        settings = studio._session.settings
        user.press("Correlations")
        shows(f"with later {markup}")
        user.type("Lags", "<img src=w>")
        shows("not '<img src=w>'. Nothing was changed.")
        user.type("Lags", "2000")
        shows("too large")
        user.until(lambda: user.page.get_by_label("Lags").input_value() == "30")
        user.press("Compare")
        shows(f"KS distance of {markup}")
        user.page.reload()
        user.press("Download")
        shows(f'values = trace["{markup}"]')
        assert studio._session.settings == settings
        user.check_all_was_quiet()


def test_the_page_lives_during_long_work_and_is_sent_only_summaries(visit, monkeypatch):
    def endless(queue):
        with progress(None, "calibrating", "rounds") as bar:
            while not threading.Event().wait(0.05):
                bar.update()

    with Studio(demo_trace(1_000_000), model="vcapp") as studio:
        monkeypatch.setattr(studio._session, "calibrate", endless)
        seen, sizes = visit("about:blank"), []
        seen.page.on("websocket", lambda ws: ws.on("framereceived", lambda f: sizes.append(len(f))))
        seen.page.goto(studio.url)
        user = User(seen, studio)
        user.place("timeline", 1)
        user.press("Queue")
        user.press("Calibrate to it")
        user.sees("rounds")
        user.press("Distributions")
        user.sees("KS distance")
        user.curve()
        user.press("Stop")
        user.sees("Stopped. Nothing was changed.")
        assert 0 < sum(sizes) < 400_000  # the events take 16,000,000
        user.check_all_was_quiet()
    user.sees("The connection to the studio is lost")


@pytest.mark.filterwarnings("ignore::vcapp.TraceWarning")
def test_it_leads_with_the_automatic_model_which_can_be_changed(visit, shop, built_by):
    with Studio(shop) as studio:
        user, session = User(visit(studio.url), studio), studio._session
        user.sees("The rate has a daily cycle")
        user.sees("% missing")
        assert user.place("profile", 0)[0] < user.place("profile", 43_200)[0]
        user.until(lambda: session.workbench.found(session.settings))
        assert type(studio.model) is vcapp.VCAPP  # the page is open, but untouched

        user.press("Next: Model")
        user.sees("What the automatic choice tried")
        user.sees("the model's profile")
        tried = studio.model.selection
        assert user.page.locator("td b").first.inner_text() == f"{tried['chosen'].idxmax()} ✓"
        assert user.page.locator("tbody tr").count() == len(tried)
        user.page.get_by_label("paid < price").uncheck()
        user.until(lambda: "paid < price" not in map(str, studio.model.rules))
        user.type("Add a rule", "price <= 60")
        user.sees("break your rule 'price <= 60'")
        user.press("Download")
        user.sees("vcapp.fit_auto(trace)")
        model, program = user.download("model"), user.download("Python").read_text()
        assert built_by(program, data=shop) == model.read_bytes()
        assert vcapp.read_trace(user.download("sample"), missing="keep").price.max() <= 60
        user.press("Keep this fit")

        user.press("Distributions")
        user.page.get_by_label("Variable").select_option("price")
        user.sees("Histogram of price")
        user.click("histogram", 20)
        user.sees("with yours. Undo reverts this.")
        user.press("Undo")
        user.until(lambda: session.settings.kind == "auto")
        user.press("Correlations")
        user.sees("Only a VCAPP has lags")
        user.press("Switch to a VCAPP")
        user.sees("VAR(30)")
        user.press("2  Model")
        user.page.get_by_label("Cycle").select_option("A period")
        user.type("Period", "soon")
        user.sees("not 'soon'. Nothing was changed.")
        user.page.get_by_label("Cycle").select_option("None")
        user.page.get_by_label("Kind of model").select_option("Regimes")
        user.until(lambda: (session.settings.kind, session.settings.cycle) == ("regimes", None))
        user.press("Queue")
        user.sees("Only a VCAPP can be calibrated")
        user.press("Run the queue")
        user.sees("Share of arrivals lost")
        user.press("Compare")
        user.sees("Worst queue error")
        row = user.page.locator("tr", has_text="Cycle").first.locator("td")
        assert row.all_inner_texts() == ["Cycle", "none", "a daily cycle"]
        user.check_all_was_quiet()


def test_the_search_holds_up_nothing_and_stops_at_once(visit, monkeypatch):
    go_on, calls = threading.Event(), []
    model = vcapp.fit(demo_trace(1000), lags=2).with_selection(TRIED)

    def silent(trace):
        calls.append(trace)
        go_on.wait(120)
        return model

    monkeypatch.setattr("vcapp.studio.workbench.fit_auto", silent)
    with Studio(demo_trace(1000)) as studio:
        user = User(visit(studio.url), studio)
        user.place("timeline", 0.1)
        user.sees("Finding the best model · trying independent draws")
        user.press("Stop")
        user.sees("The search begins again when a step needs the model.")
        user.press("Distributions")
        user.sees("KS distance")
        user.press("2  Model")
        user.sees("Finding the best model")
        user.press("Stop")
        user.sees("Stopped.")
        go_on.set()
        user.press("Fit again")
        user.sees("only one ✓")
        assert len(calls) == 1
        user.check_all_was_quiet()


@pytest.mark.filterwarnings("ignore::vcapp.TraceWarning")
def test_a_regular_series_passes_through_every_step(visit, series):
    with Studio(series) as studio:
        user = User(visit(studio.url), studio)
        for step, text in [
            ("Model", "its seasons are 1D"),
            ("Distributions", "KS distance"),
            ("Correlations", "Only a VCAPP has lags"),
            ("Queue", "Describe the queue"),
            ("Compare", "KS distance of load"),
            ("Download", "vcapp.fit_auto(trace)"),
        ]:
            user.press(f"Next: {step}")
            user.sees(text)
        assert "<h1" in user.download("report").read_text()
        user.check_all_was_quiet()
