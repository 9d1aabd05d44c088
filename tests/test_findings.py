import math

import pytest

from streamcp import Settings
from streamcp.describe.findings import change_of, effect_between
from streamcp.engine.findings import Finding, Side
from streamcp.engine.telling.effects import wants_of, weighed

BEFORE, AFTER = Side(10, 2, 2, ()), Side(4, 2, 0.5, (0.8,))


def reported(parts, after=AFTER, **settings):
    finding = Finding(500, 510, (505, 512), math.nan, 2000.0, parts, BEFORE, after, 30)
    finding = weighed(finding, wants_of(Settings.of(settings)))
    return change_of(finding, None, None, None) if finding.kinds else None


def test_effects():
    effect = effect_between(BEFORE, AFTER)
    assert (effect["level"], effect["variance"]) == pytest.approx((-3, 0.25))
    assert effect["spectrum"] > 1
    assert effect_between(BEFORE, BEFORE) == {"level": 0, "variance": 1, "spectrum": 0}


def test_a_step_between_constants_has_a_finite_effect():
    effect = effect_between(Side(0, 0, 1e-290, ()), Side(1, 0, 1e-15, ()))
    assert 1000 < effect["level"] < math.inf
    assert effect["variance"] == 1


def test_the_p_value_is_in_decimal_logarithms():
    assert reported([9, 0, 0]).log10_p == pytest.approx(-868.589)


def test_the_clear_kinds_are_named_strongest_first():
    assert reported([9, 30, 20]).kinds == ("variance", "spectrum", "level")
    assert reported([30, 2, 8]).kinds == ("level", "spectrum")
    assert reported([1, 3, 2]).kinds == ("variance",)


def test_settings_choose_among_the_kinds():
    assert reported([30, 20, 0], kinds="variance").kinds == ("variance",)
    assert reported([30, 20, 0], min_shift=7).kinds == ("variance",)
    assert reported([30, 20, 0], min_effect=3.5).kinds == ("variance",)
    assert reported([30, 20, 0], min_effect={"variance": 5}).kinds == ("level",)
    assert reported([30, 20, 0], kinds="spectrum") is None


def test_a_tiny_change_is_dropped_however_certain():
    assert reported([900, 900, 900], Side(10.1, 2.1, 2.1, (0.02,))) is None
