import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def traces():
    """The folder of real traces. Without it a test is skipped, except in CI, where it fails."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "traces"
    if not folder.is_dir():
        reason = "the real traces are not in ../shared/traces"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder
