"""What is told of a level that the scan finds while it catches up."""

import numpy as np
import pytest

from streamcp.engine.history import History
from streamcp.engine.kernels import entry
from streamcp.engine.locate.records import CASE
from streamcp.engine.telling.effects import wants_of
from streamcp.engine.telling.teller import tell
from streamcp.settings import Settings


@entry
def is_told(s, x, case, told, wants):
    return tell(s, x, case, told, 0, wants)


@pytest.mark.parametrize(
    ("since", "std", "rough", "told"),
    [
        pytest.param(3, 0.5, 0.05, False, id="undone"),
        pytest.param(-1, 0.5, 0.05, True, id="lasting"),
        pytest.param(3, 0.2, 0.05, True, id="plain"),
        pytest.param(3, 0.5, 0.5, True, id="in noise that does not wander"),
    ],
)
def test_a_wandering_level_that_has_been_undone_is_no_news(since, std, rough, told):
    history = History(settings := Settings.of({}))
    history.x[200:250], history.x[250:600], history.s["settled"] = -1, since, 600
    case = history.case.record
    case["position"], case["rows"], case["parts"], case["after"]["mean"] = 200, 50, (20, 0, 0), -1
    for side in (case["before"], case["after"]):
        side["std"], side["rough"], side["noise"] = std, rough, rough
    assert is_told(history.s, history.x, case, np.zeros(2, CASE), wants_of(settings)) == told
