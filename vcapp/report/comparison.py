"""The result of ``compare``, as text and as a page."""

import os
import textwrap
from typing import overload

from vcapp._display.wording import printable
from vcapp._files import replacing
from vcapp.report.checks.verdict import answers
from vcapp.report.results import Results
from vcapp.report.topics import TOPICS


class Comparison(Results):
    """The result of `vcapp.compare`: how well some models reproduce a trace.

    ``print`` gives the verdict, and `to_html` writes the whole report. The ``plot_`` functions of
    ``vcapp.report`` take a comparison.

    The tables have a column for ``"trace"``, one for each model, and one for ``"independent"``.
    That baseline has the first model's marginal distributions, and no dependence.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> list(comparison.moments.columns)
    ['trace', 'model', 'independent']
    """

    _topics = TOPICS

    @overload
    def to_html(self, path: None = None, *, title: str = "") -> str: ...
    @overload
    def to_html(self, path: str | os.PathLike[str], *, title: str = "") -> None: ...
    def to_html(self, path: str | os.PathLike[str] | None = None, *, title: str = "") -> str | None:
        """Write the report as one HTML page, which needs no other file.

        Parameters
        ----------
        path : str or path-like, optional
            The file to write. Without it, the page is returned.
        title : str, optional
            The title of the page, such as the name of the trace.

        Returns
        -------
        str or None
            The page if there is no ``path``, and otherwise None.
        """
        from vcapp.report.page import page

        if path is None:
            return page(self, title)
        with replacing(path) as file:
            file.write(page(self, title).encode(errors="replace"))
        return None

    def __repr__(self) -> str:
        def item(label: str, text: str) -> str:
            return textwrap.fill(
                text, 100, initial_indent=label, subsequent_indent=" " * len(label)
            )

        lines = [self.verdict]
        for name in self._names:
            lines += [""] if len(self._names) == 1 else ["", f"{name}:"]
            for topic, answer in answers(self._findings[name]).items():
                lines.append(
                    item(f"  {topic.name:<19}{answer.status:<13}", " ".join(answer.sentences))
                )
            for remedy in self._remedies(name):
                lines += ["", item("  Try: ", remedy.text)]
                if remedy.python:
                    lines.append(f"       {remedy.python}")
                    lines.append(f"       vcapp fit ... {remedy.shell}")
        if not (rivals := self._rivals_as_text).empty:
            lines += ["", textwrap.indent(rivals.T.to_string(), "  ")]
        for note in self.notes:
            lines += ["", item("  Note: ", note)]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        from vcapp.report.page import notebook_view

        return notebook_view(self)
