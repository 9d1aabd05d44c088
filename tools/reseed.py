"""A pytest plugin that runs each test on other seeds, to find those that pass only on their own.

    tools/test -p tools.reseed --reseed 20 tests/offline

It moves the seeds that tests and tools give to `default_rng` while a test runs. Signals made on
import or by wider fixtures keep theirs.
"""

import sys

import numpy as np
import pytest


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=10, metavar="N", help="how many other seeds")


def pytest_generate_tests(metafunc):
    rounds = range(1, metafunc.config.getoption("reseed") + 1)
    metafunc.parametrize("other_seeds", rounds, indirect=True, ids="reseed{}".format)


@pytest.fixture(autouse=True)
def other_seeds(request, monkeypatch):
    usual = np.random.default_rng

    def moved(seed=None):
        caller = sys._getframe(1).f_globals["__name__"]
        if seed is None or not caller.startswith(("tests.", "tools.")):
            return usual(seed)
        return usual([*np.ravel(seed).tolist(), request.param, 1])

    monkeypatch.setattr(np.random, "default_rng", moved)
