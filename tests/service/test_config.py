"""Groups, budgets and limits in the service's file."""

import pytest

from streamcp.errors import UsageError
from streamcp.service.config import Config, read_config


def config(tmp_path, text):
    (tmp_path / "plant.toml").write_text(text)
    return Config(**read_config(tmp_path / "plant.toml"))


def test_a_groups_settings_lie_between_the_files_and_a_streams_own(tmp_path):
    found = config(
        tmp_path,
        """
        window = 64
        max_order = 2
        false_alarm_every = 5000
        false_incident_every = "30d"
        history_limit = "1.5 GB"
        [groups.pump]
        streams = ["pump/*", "inlet"]
        window = 128
        false_alarm_every = "1y"
        settle_after = "2h"
        [groups.rest]
        streams = ["*"]
        [streams."pump/flow"]
        window = 256
        """,
    )
    names = ("pump/flow", "inlet", "fan")
    assert [found.group_of(name) for name in names] == ["pump", "pump", "rest"]
    assert [found.for_stream(name)[0].window for name in names] == [256, 128, 64]
    assert found.for_stream("inlet")[0].false_alarm_every == 5000
    assert found.for_group("pump")["false_alarm_every"] == "1y"
    assert found.for_group("rest") == {"window": 64, "max_order": 2}
    assert (found.false_incident_every, found.history_limit) == (30 * 86_400, 1_500_000_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[groups.a]\nwindow = 64", "group 'a': a group needs a name and patterns"),
        ("[groups.a]\nstreams = 'x'", "group 'a': streams must be a list"),
        ("[groups.a]\nstreams = ['x']\nwindo = 64", "group 'a': 'windo' is not a setting"),
        ("[groups.a]\nstreams = ['x']\nsettle_after = 'soon'", "group 'a': settle_after must"),
        ("history_limit = 500", "history_limit must be a size"),
        ("history_limit = 'lots'", "history_limit must be a size"),
        ("false_incident_every = 'never'", "false_incident_every must be a positive duration"),
        ("public_url = 'plant:8750'", "public_url must be an address"),
    ],
)
def test_a_wrong_key_is_named(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        config(tmp_path, text)
