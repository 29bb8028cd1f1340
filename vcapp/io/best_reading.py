"""The arguments with which `fit_auto` reads. This imports nothing, so that ``--help`` can."""

from typing import Any

BEST_READING: dict[str, Any] = {"missing": "keep", "spread": "auto", "durations": True}
BEST_FILE_READING = BEST_READING | {"paths": True, "prefixes": "auto"}
