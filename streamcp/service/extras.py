"""Broker clients are optional, and are imported only when a URL asks for one."""

from importlib import import_module
from types import ModuleType

from streamcp.errors import UsageError


def load(module: str, extra: str | None) -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if extra is None or (error.name or "").startswith("streamcp"):
            raise
        raise UsageError(
            f"this needs the {extra} client, which isn't installed: pip install 'streamcp[{extra}]'"
        ) from None
