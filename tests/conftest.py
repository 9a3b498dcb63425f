import os
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["planted"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

CHECKOUT = Path(__file__).resolve().parent.parent
# The slow tests start first, so that no worker is left alone with one at the end.
FIRST = ("stats/test_portability", "workflow/", "test_", "report/", "inference/", "analysis/")
LAST = ("base/", "cohort/", "config/")


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist starts with the files that hold most tests


def pytest_collection_modifyitems(items):
    def turn(item):
        name = item.nodeid.removeprefix("tests/")
        return name.startswith(LAST), [not name.startswith(start) for start in FIRST]

    items.sort(key=turn)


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
