"""The frame around the steps: their tabs, undo, and the line that says what is going on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar

from bokeh.document import Document
from bokeh.models import Button, Column, CustomJS, Div, RadioButtonGroup, Row

from vcapp.report.html.markup import tag
from vcapp.studio.jobs import Job, Lane, Workers
from vcapp.studio.session import Session
from vcapp.studio.settings import Settings
from vcapp.studio.views import parts
from vcapp.studio.views.courier import Courier

#: The seconds after which work is announced, can be stopped, and is excused.
_NOTICED, _LONG, _SLOW = 0.25, 1.5, 3.0
_TOAST: Any = {
    "position": "fixed",
    "bottom": "18px",
    "left": "50%",
    "transform": "translateX(-50%)",
    "width": "max-content",
    "max-width": "min(92vw, 860px)",
    "z-index": "200",
}


class Page:
    """One window on a session."""

    def __init__(self, session: Session, workers: Workers, steps: Sequence[type["Step"]]) -> None:
        self._kinds = steps
        self.session, self._workers = session, workers
        #: Controls are being set to the session, so their changes are not the user's.
        self.syncing = False
        self._jobs: list[Job] = []
        self._look: Job | None = None
        #: The job that fits the automatic model ahead of need, and the settings that it is for.
        self._search: Job | None = None
        self._sought: Settings | None = None
        self._message = ""
        self._steps: dict[int, Step] = {}
        self._closed = False
        self.courier = Courier()

    def attach(self, document: Document) -> None:
        """Build the page in a browser's document."""
        self._document = document
        source = self.session.source
        name = source.name if source else ""
        document.title = " · ".join(filter(None, [name, "vcapp studio"]))
        document.template, document.theme = parts.asset("page.html"), parts.theme()
        document.config.notify_connection_status = document.config.reconnect_session = False
        lost = CustomJS(code="document.getElementById('lost').hidden = false")
        document.js_on_event("connection_lost", lost)
        document.on_session_destroyed(lambda context: setattr(self, "_closed", True))

        self._undo = self.button("Undo", lambda: self.change("Undoing", self.session.undo))
        self._redo = self.button("Redo", lambda: self.change("Redoing", self.session.redo))
        keep = self.button("Keep this fit", lambda: self.keep(""))
        about = f"{name} · " * bool(name) + f"{self.session.trace.sizes['event']:,} events"
        title = parts.text(tag("h1", "vcapp studio", tag("span", about)))
        title.align = "center"
        labels = [f"{number}  {step.title}" for number, step in enumerate(self._kinds, 1)]
        self._tabs = RadioButtonGroup(
            labels=labels, active=0, css_classes=["steps"], sizing_mode="stretch_width"
        )
        self._tabs.styles = {"border-bottom": "1px solid var(--rule)"}
        self._tabs.on_change("active", lambda attr, old, new: self._turn(by_user=True))
        self._next = self.button("", lambda: self._tabs.update(active=self._index + 1), True)
        self._status = Div(styles={"flex": "1 1 auto"})
        self._stop = self.button("Stop", self._stop_jobs)
        self._stop.update(visible=False, align="end")
        self._body = parts.stack(parts.text())
        top = Row(title, self._undo, self._redo, keep, spacing=8, sizing_mode="stretch_width")
        toast = Row(self._status, self._stop, spacing=8, styles=_TOAST)
        frame = parts.stack(top, self._tabs, spacing=4, styles={"padding-top": "14px"})
        page = parts.stack(frame, self._body, self._next, spacing=16)
        document.add_root(Column(page, toast, sizing_mode="stretch_width"))
        document.add_root(self.courier.parcel)
        document.add_periodic_callback(self._tick, 250)
        self._turn()

    def button(self, label: str, press: Callable[[], object], primary: bool = False) -> Button:
        """A button that calls ``press``."""
        button = Button(label=label, button_type="primary" if primary else "default")
        button.on_click(lambda event: press())
        return button

    def change(
        self, label: str, work: Callable[[], Any], then: Callable[[Any], object] | None = None
    ) -> None:
        """Run ``work`` on the session beside the event loop, and then show the session anew."""

        def finish(job: Job) -> None:
            if job.problem:
                self.say(f"{job.problem} Nothing was changed.", "problem")
            elif then:
                then(job.result)
            if self.session.side_effect and not job.problem:
                self.say(self.session.side_effect, "remark")
                self.session.side_effect = ""
            self.refresh()

        self._message, self.session.touched = "", True
        self._submit(self._workers.changing, label, work, finish)

    def keep(self, name: str) -> None:
        """Set the present fit aside."""
        self.change(
            "Fitting the model",
            partial(self.session.keep, name),
            lambda kept: self.say(f"Kept as “{kept}”. Compare shows it beside later fits."),
        )

    def say(self, sentence: str, kind: str = "done") -> None:
        """Show a sentence until the user's next action."""
        self._message = tag(f"p.{kind}", sentence, role="alert")
        self._show_status()

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Set controls without their reacting as they do to the user."""
        self.syncing = True
        try:
            yield
        finally:
            self.syncing = False

    def look(self) -> None:
        """Show the session anew, after an action of the user's that has not changed it."""
        self._message = ""
        self.refresh()

    def refresh(self) -> None:
        """Show the present settings in the open step."""
        step, settings = self._steps[self._index], self.session.settings
        self._shown = settings
        self._undo.disabled, self._redo.disabled = not self.session.past, not self.session.future
        with self.quietly():
            step.sync(settings)

        def finish(job: Job) -> None:
            if job is self._look:
                if not job.problem:
                    step.draw(job.result)
                elif not self._message:
                    self.say(job.problem, "problem")
                step.results.visible = not job.problem
                if not job.stopped:  # only now, so that the trace is drawn without delay
                    self._search_ahead(settings)

        if self._look:
            self._look.stopped = True
        work = partial(step.gather, settings)
        self._look = self._submit(self._workers.looking, step.doing, work, finish)

    @property
    def _index(self) -> int:
        return self._tabs.active or 0

    def _search_ahead(self, settings: Settings) -> None:
        """Begin ``fit_auto`` once for each new trace or cycle, whichever step is open."""
        if settings.kind != "auto" or settings.essence == self._sought:
            return
        if self._workers.search:
            self._workers.search.stopped = True
        self._sought, work = settings.essence, partial(self.session.workbench.fitted, settings)

        def finish(job: Job) -> None:
            if job is self._search and job.problem and not job.stopped and not self._message:
                self.say(job.problem, "problem")

        job = self._submit(self._workers.searching, "Finding the best model", work, finish)
        self._search = self._workers.search = job

    def _turn(self, by_user: bool = False) -> None:
        self.session.touched |= by_user
        index, self._message = self._index, ""
        if index not in self._steps:
            self._steps[index] = self._kinds[index](self)
        self._steps[index].results.visible = False
        self._body.children = [self._steps[index].layout]
        self._next.visible = index + 1 < len(self._kinds)
        self._next.label = f"Next: {self._kinds[(index + 1) % len(self._kinds)].title}"
        self.refresh()

    def _submit(
        self, lane: Lane, label: str, work: Callable[[], Any], finish: Callable[[Job], None]
    ) -> Job:
        def on_the_loop() -> None:
            self._jobs.remove(job)
            finish(job)
            self._show_status()

        def done(_: Job) -> None:
            if not self._closed:
                self._document.add_next_tick_callback(on_the_loop)

        self._jobs.append(job := Job(label, work, done))
        lane.submit(job)
        return job

    def _stop_jobs(self) -> None:
        if self._jobs == [self._search]:
            self.say("Stopped. The search begins again when a step needs the model.", "remark")
        for job in self._jobs:
            job.stopped = True

    def _tick(self) -> None:
        idle = all(job is self._search for job in self._jobs)
        if idle and self.session.settings is not self._shown:  # changed from elsewhere
            self.refresh()
        self._show_status()

    def _show_status(self) -> None:
        noticed = [job for job in self._jobs if job.seconds >= _NOTICED]
        job = min(noticed, key=lambda one: (one.stopped, one is self._search), default=None)
        seconds = job.seconds if job else 0.0
        self._stop.visible = any(one.seconds > _LONG for one in noticed)
        if job is None:
            self._status.text = self._message
            return
        words = ["Stopping after this step" if job.stopped else job.label]
        if seconds > _LONG:
            words += [job.detail, f"{seconds:.0f} s"]
        if seconds > _SLOW and not job.detail:
            words.append("a first run also compiles, which takes some seconds")
        busy = tag("p.busy", " · ".join(filter(None, words)), role="status")
        self._status.text = (self._message if job is self._search else "") + busy


class Step(ABC):
    """One tab. After each change it is asked to ``sync``, then ``gather``, then ``draw``."""

    title: ClassVar[str]
    #: What the page says while ``gather`` runs.
    doing: str = "Fitting the model"
    layout: Any
    #: The part of the layout that ``draw`` fills, and that is hidden if ``gather`` fails.
    results: Any

    def __init__(self, page: Page) -> None:
        self.page, self.session, self.workbench = page, page.session, page.session.workbench

    @abstractmethod
    def sync(self, settings: Settings) -> None:
        """Set the controls to the settings. This is quick, and cannot fail."""

    @abstractmethod
    def gather(self, settings: Settings) -> Any:
        """Compute what is to be shown. This runs in a worker, and must touch no Bokeh model."""

    @abstractmethod
    def draw(self, gathered: Any) -> None:
        """Show it."""

    def change(self, action: Callable[..., object], *arguments: Any) -> None:
        """Change the session by ``action``, while the page says what this step is doing."""
        self.page.change(self.doing, partial(action, *arguments))

    def vcapp_only(self, sentence: str) -> Any:
        """A box that says what only a VCAPP has, with a button that switches to one."""
        switch = partial(self.change, self.session.choose_model, "vcapp")
        button = self.page.button("Switch to a VCAPP", switch)
        return parts.stack(parts.text(parts.notes([sentence])), button, spacing=8)

    def watch(self, control: Any, react: Callable[[Any], object], attribute: str = "value") -> Any:
        """Call ``react`` with the new value when the user, not ``sync``, changes a control."""
        control.on_change(attribute, lambda attr, old, new: self.page.syncing or react(new))
        return control
