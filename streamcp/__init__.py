"""Says when a signal's behaviour changed, what changed, and how sure it is."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcp.block import Block as Block
    from streamcp.change import Change as Change
    from streamcp.change import Event as Event
    from streamcp.change import Regime as Regime
    from streamcp.detector import Detector as Detector
    from streamcp.errors import InputError as InputError
    from streamcp.errors import UsageError as UsageError
    from streamcp.formats.reader import Recording as Recording
    from streamcp.group import Group as Group
    from streamcp.incident import Incident as Incident
    from streamcp.offline.detect import Detection as Detection
    from streamcp.offline.detect import detect as detect
    from streamcp.offline.reading import read as read
    from streamcp.offline.result import Segmentation as Segmentation
    from streamcp.offline.segment import segment as segment
    from streamcp.service.zeromq.subscriber import subscribe as subscribe
    from streamcp.settings import Settings as Settings
    from streamcp.status import Status as Status

__version__ = "0.1.0"

# Loaded on first use, so that `streamcp --help` doesn't wait for numpy and numba.
_HOMES = {
    "Block": "block",
    "Change": "change",
    "Detection": "offline.detect",
    "Detector": "detector",
    "Event": "change",
    "Group": "group",
    "Incident": "incident",
    "InputError": "errors",
    "Recording": "formats.reader",
    "Regime": "change",
    "Segmentation": "offline.result",
    "Settings": "settings",
    "Status": "status",
    "UsageError": "errors",
    "detect": "offline.detect",
    "read": "offline.reading",
    "segment": "offline.segment",
    "subscribe": "service.zeromq.subscriber",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamcp' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"streamcp.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
