import os

import pytest

from cognss.adapters.web.server import TOKEN_VARIABLE
from tests.web.browser import CHROMIUM, Browser


@pytest.fixture(autouse=True)
def no_token_from_outside(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    if not CHROMIUM or os.name != "posix":
        pytest.skip("Chromium is not installed")
    started = Browser(tmp_path_factory.mktemp("profile"))
    yield started
    started.close()


@pytest.fixture
def browser(chromium):
    yield chromium
    chromium.call("Page.navigate", url="about:blank")
    assert not chromium.errors
