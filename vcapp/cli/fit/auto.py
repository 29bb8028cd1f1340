"""``vcapp fit --model auto``."""

from typing import Any

from vcapp.cli.fit.fitter import Fitter
from vcapp.cli.fit.regimes import listed_rules
from vcapp.cli.options.help import together
from vcapp.io.best_reading import BEST_FILE_READING


def choice(model: Any) -> list[str]:
    """Paragraphs on what was tried, and on the rules."""
    from vcapp.models.summary import table_as_text

    table = model.selection.drop(columns=["chosen", "note", "copied"], errors="ignore")
    table.index = [
        f"{'*' if row.chosen else ' '} {row.Index}" for row in model.selection.itertuples()
    ]
    table.columns = [name.replace("_", " ") for name in table.columns]
    notes = [f"{name}: {note}." for name, note in model.selection["note"].items() if note]
    heading = "The models that were tried; * marks the choice, and a lower score is better:"
    return ["\n".join([heading, table_as_text(table), *notes]), *listed_rules(model)]


FITTER = Fitter(
    "try several models and keep the best (recommended)",
    together(),
    ("by", "cycle"),
    lambda *_, **__: {},
    "fit_auto",
    choice,
    reading=BEST_FILE_READING,
)
