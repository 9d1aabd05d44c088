import argparse
import copy
import json
import math
import pickle
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pytest

from streamcp import Detector, Settings, UsageError
from streamcp.cli.flags import add_flags, given_flags
from streamcp.declaring import checked, option, zone
from streamcp.formats.options import Options
from streamcp.service.config import Config
from streamcp.settings import seconds

ALLOWED = {
    "false_alarm_every": ("samples|duration", [0, -5, 0.05, 1000.5, True, "soon", "0d", math.inf]),
    "window": ("whole number from 16 to", [0, 15, 10**9, 100.5, "wide", True, math.nan]),
    "max_order": ("whole number from 0 to 32", [-1, 33, 2.5, "8", False]),
    "kinds": ("level, variance, spectrum", [[], "", ["mean"], "level,mean", 3, [["level"]]]),
    "min_effect": ("a number", [-1, "big", {"mean": 1}, {"level": -1}, {"variance": 0.5}, [1]]),
    "min_shift": ("at least 0", [-1, math.nan, "20"]),
    "rate": ("at least", [0, -1, math.inf, "fast"]),
    "every": ("such as '5s'", [0, -1, "", "5 parsecs", "-5s", timedelta(0), math.nan, True]),
    "fill": ("hold, zero, missing", ["linear", 0]),
}


@pytest.mark.parametrize("name", ALLOWED)
def test_a_wrong_setting_is_told_what_is_allowed(name):
    allowed, wrong = ALLOWED[name]
    for value in wrong:
        with pytest.raises(UsageError, match=f"{name}.*({allowed})"):
            Detector(**{name: value})


def test_fill_needs_every():
    with pytest.raises(UsageError, match="needs every"):
        Detector(fill="zero")


def test_an_unknown_name_is_told_the_known_ones():
    with pytest.raises(UsageError, match=r"'windw' is not a setting.*window"):
        Settings.of({"windw": 100})


def test_the_defaults():
    settings = Detector().settings
    assert settings == Settings.of({})
    assert (settings.max_order, settings.kinds) == (
        8,
        ("level", "variance", "spectrum", "trend", "rhythm"),
    )
    assert settings.window is settings.rate is settings.every is settings.fill is None
    assert Detector(every=5).settings.fill == "hold"


@pytest.mark.parametrize(
    ("given", "length"),
    [
        ("250us", 250e-6),
        ("20ms", 0.02),
        ("5", 5),
        (" .5 s ", 0.5),
        ("2m", 120),
        ("2min", 120),
        ("1e1h", 36_000),
        ("30d", 2_592_000),
        ("1w", 604_800),
        (timedelta(minutes=1), 60),
        (np.float32(2), 2),
        (np.timedelta64(5, "m"), 300),
    ],
)
def test_durations(given, length):
    assert seconds("every", given) == pytest.approx(length)


@pytest.mark.parametrize(
    ("asked", "rate", "samples"),
    [
        (5000, 1000, 5000),
        (1e6, None, 10**6),
        ("1,000,000", None, 10**6),
        ("30d", 2, 5_184_000),
        ("30d", None, 100_000),
        (timedelta(hours=1), 10, 36_000),
        ("1s", 1, 100),
    ],
)
def test_the_budget_in_samples(asked, rate, samples):
    assert Settings.of({"false_alarm_every": asked}).budget(rate) == samples


def test_settings_survive_json():
    settings = Detector(
        timedelta(days=2),
        window=np.int64(200),
        kinds="spectrum, level",
        min_effect={"level": np.float32(2)},
        every=timedelta(seconds=5),
    ).settings
    assert settings.kinds == ("level", "spectrum")
    assert settings.min_effect == Settings.of({}).min_effect | {"level": 2}
    assert Settings.of(json.loads(json.dumps(settings.to_dict()))) == settings


def test_settings_are_a_dataclass():
    effects = {"level": 0.25, "variance": 1.15, "spectrum": 0.15}
    kinds = Settings.of({}).kinds
    settings = Settings(None, 64, 8, kinds, effects, 0.0, None, None, None)
    assert (settings.window, settings.min_effect) == (64, effects)
    assert replace(Settings.of({}), window=64) == Settings.of({"window": 64})
    assert pickle.loads(pickle.dumps(settings)) == copy.deepcopy(settings) == settings


def test_one_declaration_gives_a_check_a_message_and_a_flag():
    @dataclass(frozen=True)
    class Declared:
        turns: float | None = option(None, "X", "in 100% of cases", least=1)
        learn: bool = option(True, help="whether to learn")
        time_zone: str | None = option(None, "ZONE", "shared with the reader", read=zone)

    parser = argparse.ArgumentParser()
    add_flags(parser, Options, "reading")
    add_flags(parser, Declared, "declared")
    args = parser.parse_args(["--turns=2", "--no-learn", "--time-zone=Asia/Tokyo"])
    given = {"turns": 2.0, "learn": False, "time_zone": "Asia/Tokyo"}
    assert checked(Declared, given_flags(args, Declared), "setting") == given
    assert given_flags(args, Options) == {"time_zone": "Asia/Tokyo"}
    assert "in 100% of cases" in parser.format_help()
    with pytest.raises(UsageError, match=r"^turns must be a number of at least 1, not 0$"):
        checked(Declared, {"turns": 0}, "setting")


@pytest.mark.parametrize("wrong", [{"sources": "mqtt://me:hunter2@host"}, {"token": ["hunter2"]}])
def test_a_wrong_secret_is_not_shown(wrong):
    with pytest.raises(UsageError, match="must be") as error:
        Config(**wrong)
    assert "hunter2" not in str(error.value)
