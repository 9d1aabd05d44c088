"""Mutes: their schedules and their store."""

import time
from contextlib import closing
from datetime import datetime

import pytest

from streamcp.errors import UsageError
from streamcp.service.config import Config
from streamcp.service.mutes import FILE, Mutes

NIGHT = {"from": "22:00", "until": "6:00", "days": ["Sat"], "time_zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("table", "muted", "heard"),
    [
        # The clocks go forward in this night.
        (NIGHT, ["03-28T21:00Z", "03-29T03:59Z"], ["03-28T20:59Z", "03-29T04:00Z", "03-29T21:00Z"]),
        (
            {"days": ["sat", "sunday"], "time_zone": "Asia/Tokyo"},
            ["03-06T15:00Z", "03-07T15:00Z", "03-08T14:59Z"],
            ["03-06T14:59Z", "03-08T15:00Z"],
        ),
        (
            {"from": "23:30", "for": "1h", "time_zone": "UTC"},
            ["03-03T00:29Z", "03-04T23:30Z"],
            ["03-03T00:30Z"],
        ),
        (
            {"from": datetime(2026, 3, 2, 8), "until": "2026-03-03", "time_zone": "Asia/Tokyo"},
            ["03-01T23:00Z", "03-02T14:59Z"],
            ["03-01T22:59Z", "03-02T15:00Z", "03-09T00:00Z"],
        ),
        ({"until": "2026-03-03T00:00Z"}, ["01-01T00:00Z"], ["03-03T00:00Z"]),
    ],
)
def test_a_schedule_follows_its_zones_clock(table, muted, heard):
    config = Config(mutes=[{"pattern": "pump/*", **table}])
    with closing(Mutes(None, config.schedules())) as mutes:
        for text in muted + heard:
            at = datetime.fromisoformat(f"2026-{text}").timestamp()
            assert mutes.covers(["pump/flow"], at) == (text in muted), text
            assert not mutes.covers(["fan"], at)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "needs an end"),
        ({"from": "22:00"}, "needs an end"),
        ({"for": "2h"}, "needs a start"),
        ({"until": "25:00"}, "until must be a time"),
        ({"days": ["sonntag"]}, "days must be"),
        ({"days": ["sat"], "until": "2026-03-01"}, "either dates"),
        ({"from": "2026-03-02", "until": "2026-03-01"}, "after from"),
        ({"days": ["sat"], "to": "06:00"}, "'to' is not a key"),
    ],
)
def test_a_wrong_schedule_is_named(table, message):
    with pytest.raises(UsageError, match=f"mute 1 .*{message}"):
        Config(mutes=[{"pattern": "*", **table}])


def test_an_incident_is_muted_by_its_group_or_by_all_of_its_streams(tmp_path):
    with closing(Mutes(tmp_path)) as mutes:
        made = [mutes.add({"pattern": pattern, "for": "1h"}) for pattern in ("a/*", "b", "rig")]
    with closing(Mutes(tmp_path)) as mutes:
        assert mutes.covers(["a/x", "b"], group="g")
        assert not mutes.covers(["a/x", "c"], group="g")
        assert mutes.covers(["c"], group="rig")
        assert not mutes.covers([], group="g")
        assert not mutes.covers(["b"], time.time() + 3601)
        before = time.time()
        mutes.end(made[1].id)
        assert mutes.covers(["b"], before)
        assert not mutes.covers(["b"])


def test_damaged_mutes_dont_stop_the_service(tmp_path, log):
    (tmp_path / FILE).write_bytes(b"rubbish" * 1000)
    with closing(Mutes(tmp_path)) as mutes:
        mutes.add({"pattern": "a", "until": "06:00"})
        assert mutes.covers(["a"])
    assert "damaged" in log.text
