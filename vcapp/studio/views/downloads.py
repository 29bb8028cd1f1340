"""The last step: the model, a sample, the report and the Python."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh.models import NumericInput, Select

from vcapp.report.html.markup import join, tag
from vcapp.studio.session import SAMPLE_FORMATS
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.page import Page, Step


class Downloads(Step):
    """Four buttons, and the program on view."""

    title = "Download"

    def __init__(self, page: Page) -> None:
        super().__init__(page)
        session = self.session
        self._events = NumericInput(title="Events", value=100_000, width=100)
        self._seed = NumericInput(title="Seed", value=0, width=64)
        self._format = Select(title="Format", options=list(SAMPLE_FORMATS), value="csv", width=96)
        model = partial(self._send, "Saving the model", "model.json", session.model_file)
        report = partial(
            self._send, "Writing the report", "report.html", lambda: _encoded(session.report())
        )
        python = partial(self._send, "Writing", "fit_model.py", lambda: _encoded(session.python()))
        sampling = self._events, self._seed, self._format
        self.results = parts.text()
        panels = [
            _offer(
                "Model",
                "for vcapp.load and vcapp sample",
                page.button("Download the model", model, True),
            ),
            _offer(
                "Report",
                "one page that judges the model",
                page.button("Download the report", report),
            ),
            _offer(
                "Sample",
                "synthetic events",
                *sampling,
                page.button("Download the sample", self._sample),
            ),
            _offer(
                "Python", "rebuilds exactly this model", page.button("Download the Python", python)
            ),
        ]
        self.layout = parts.stack(
            parts.heading("Take it with you", "The studio saves nothing by itself."),
            *panels,
            self.results,
        )

    def sync(self, settings: Settings) -> None:
        self.results.text = ""

    def gather(self, settings: Settings) -> str:
        self.workbench.model(settings)
        return self.session.python()

    def draw(self, gathered: str) -> None:
        self.results.text = join(tag("pre", gathered))

    def _sample(self) -> None:
        format = self._format.value
        make = partial(
            self.session.sample_file, self._events.value or 0, self._seed.value or 0, format
        )
        self._send("Drawing the sample", f"sample.{format}", make)

    def _send(self, label: str, name: str, make: Callable[[], bytes]) -> None:
        self.page.change(label, make, partial(self.page.courier.send, name))


def _offer(title: str, remark: str, *controls: Any) -> Any:
    return parts.stack(
        parts.text(parts.caption(title, remark)), parts.line_up(*controls), spacing=6
    )


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")
