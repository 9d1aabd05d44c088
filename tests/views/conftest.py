import os

import pytest

from tests.browser import Browser


@pytest.fixture(scope="package")
def chromium():
    try:
        browser = Browser()
    except FileNotFoundError as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))
    yield browser
    browser.quit()


@pytest.fixture
def browser(chromium):
    """Any complaint in the console, such as a blocked request or an exception, fails the test."""
    yield chromium
    assert chromium.errors() == []
