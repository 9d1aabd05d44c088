"""All that the release offered to programs is still there. More may have come."""

import json

import pytest

from tests.released import surface
from tests.released.cases import GOLDEN

RELEASED = json.loads((GOLDEN / "surface.json").read_text())


def assert_kept(part, facts):
    then, now = set(RELEASED[part]), set(facts)
    needs = {fact for fact in then | now if f" {surface.NEEDS} " in fact}
    assert sorted(then - now - needs) == []
    assert sorted(fact for fact in needs - then if fact.split()[0] in then) == []


def test_python_names_and_arguments():
    assert_kept("python", surface.python())


def test_sparks_arguments():
    pytest.importorskip("pyspark")
    assert_kept("spark", surface.spark())


def test_flags():
    assert_kept("flags", surface.flags())


def test_columns_and_keys(tmp_path):
    assert_kept("outputs", surface.outputs(tmp_path))


def test_routes_metrics_and_messages():
    assert_kept("service", surface.service())
