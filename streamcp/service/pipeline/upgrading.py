"""Whether a saved detector still has the settings that are wanted, though releases add to them."""

import json
from functools import lru_cache
from typing import Any

from streamcp.detector import Detector
from streamcp.service.storage.batch import Checkpoint
from streamcp.settings import Settings

_FIRST_KINDS = ["level", "variance", "spectrum"]
_DEFAULTS = Settings().to_dict()
# To set these changes what the samples in a detector's buffer mean.
_READINGS = ("counter", "wraps_at")


def load(checkpoint: Checkpoint, wanted: Settings) -> Detector:
    """One from before some settings existed takes those that are wanted, if the rest agree."""
    saved, now = _read(checkpoint), wanted.to_dict()
    if saved is not None and saved.keys() < now.keys():
        before = {name: _DEFAULTS[name] for name in _READINGS} | saved
        # That was the default, and may also have been asked for by name.
        if saved.get("kinds") == _FIRST_KINDS and now["kinds"] == _DEFAULTS["kinds"]:
            before["kinds"] = now["kinds"]
        if now | before == now and "kinds" in saved:
            if checkpoint.detector is None:
                return Detector(**now)
            return _always_with(json.dumps(now)).from_bytes(checkpoint.detector)
    if checkpoint.detector is None:
        return Detector(**json.loads(checkpoint.settings))
    return Detector.from_bytes(checkpoint.detector)


def still_serves(saved: Settings, wanted: Settings) -> bool:
    """A counter that its source declared is what "auto" is meant to find."""
    declared = saved.counter is True and wanted.counter == "auto"
    return saved.to_dict() | ({"counter": "auto"} if declared else {}) == wanted.to_dict()


def _read(checkpoint: Checkpoint) -> dict[str, Any] | None:
    try:
        return dict(json.loads(checkpoint.settings))
    except (ValueError, TypeError):  # The detector has its own copy.
        return None


@lru_cache
def _always_with(settings: str) -> type[Detector]:
    class Upgraded(Detector):
        def __init__(self, **_: Any) -> None:
            super().__init__(**json.loads(settings))

    return Upgraded
