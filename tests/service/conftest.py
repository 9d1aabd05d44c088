import itertools
import logging
from contextlib import ExitStack, closing

import pytest

from tests.service.bench import Bench
from tests.service.brokers import BROKERS

_numbers = itertools.count()


@pytest.fixture(scope="package")
def brokers(tmp_path_factory):
    """Gives a broker by name, starting it when it is first wanted."""
    started = {}

    def broker(name):
        if name not in started:
            server = stack.enter_context(closing(BROKERS[name](tmp_path_factory.mktemp("broker"))))
            server.start()
            started[name] = server
        return started[name]

    with ExitStack() as stack:
        yield broker


@pytest.fixture
def topic():
    return f"sensors{next(_numbers)}"


@pytest.fixture
def log(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("streamcp"), "handlers", [logging.NullHandler()])
    caplog.set_level(logging.INFO, "streamcp")
    return caplog


@pytest.fixture
def bench(tmp_path, monkeypatch):
    made = []

    def make(name="state", **options):
        made.append(Bench(tmp_path / name, monkeypatch, **options))
        return made[-1]

    yield make
    for one in made:
        one.close()
