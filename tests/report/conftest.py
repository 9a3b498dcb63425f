import os
import shutil

import pytest
from selenium import webdriver

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --hide-scrollbars "
    "--window-size=1500,1800"
)


def _found(*programs):
    return next(filter(None, map(shutil.which, programs)), None)


@pytest.fixture(scope="session")
def browser():
    program = _found("chromium", "chromium-browser", "google-chrome")
    driver = _found("chromedriver")
    if not (program and driver):
        reason = "chromium and chromedriver are not both on the PATH"
        if os.environ.get("WALDMAP_REQUIRE_BROWSER") == "1":
            pytest.fail(reason)
        pytest.skip(reason)
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in _FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium
