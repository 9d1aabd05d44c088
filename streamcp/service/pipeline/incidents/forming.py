"""Which group a stream is in, and that group's settings."""

from dataclasses import replace

from streamcp.group import Group
from streamcp.service.config import Config
from streamcp.service.pipeline.incidents.watched import WatchedGroup
from streamcp.settings import Settings


def group_name(config: Config, stream: str) -> str:
    """Its table's name, or else its own without the last part.

    >>> group_name(Config(), "plant/pump/flow"), group_name(Config(), "flow")
    ('plant/pump', 'flow')
    """
    if (named := config.group_of(stream)) is not None:
        return named
    name = stream.rpartition("/")[0] or stream
    return f"{name}/*" if name in config.groups else name


def new_group(config: Config, name: str, first: Settings) -> WatchedGroup:
    """A group without a table is judged by the settings of its `first` stream."""
    if name not in config.groups:
        return WatchedGroup(
            name, replace(first, false_alarm_every=None, counter=first.counter and "auto")
        )
    checked = Group((), **config.for_group(name))
    return WatchedGroup(name, checked.settings, checked.settle_after)
