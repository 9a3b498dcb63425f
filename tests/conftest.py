import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["planted"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

CHECKOUT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data():
    """The real cohorts and R's reference values, which are not ours to distribute."""
    folder = Path(os.environ.get("WALDMAP_DATA", CHECKOUT.parent / "shared" / "data")).resolve()
    if not (folder / "reference").is_dir():
        reason = f"the real cohorts are not in {folder}; set WALDMAP_DATA to their folder"
        if os.environ.get("WALDMAP_REQUIRE_DATA") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
