"""The name of the stream that a field belongs to."""

import re

from streamcp.errors import InputError, UsageError
from streamcp.formats.payloads.message import Message, Record, check_length

_PLACEHOLDER = re.compile(r"\{([^{}\[\]]+)(?:\[(-?[0-9]{1,3})\])?\}")


def stream_name(message: Message, record: Record, field: str) -> str:
    """The payload's `stream`, or else the topic and key, and then the field."""
    if record.stream:
        return f"{record.stream}/{field}" if field else record.stream
    if message.key or not message.topic:
        return "/".join(filter(None, (message.topic, message.key, record.key, field))) or "value"
    sender = f"{message.topic}/{record.key}" if record.key else message.topic
    return f"{sender}/{field}" if field else sender


def check_name(name: str) -> None:
    try:
        check_length(name).encode()
    except UnicodeEncodeError:
        raise InputError("the stream's name is not valid Unicode") from None


class Template:
    """A name made from parts of the message.

    >>> name = Template("{topic[1]}/{room}/{field}")
    >>> name(Message("tele/plug/SENSOR", b"", 0), Record({}, labels={"room": "lab"}), "Power")
    'plug/lab/Power'
    """

    def __init__(self, text: str) -> None:
        if not text or re.search("[{}]", _PLACEHOLDER.sub("", text)):
            raise UsageError(
                f"the name template {text!r} can't be read: write parts such as {{topic}}, "
                "{topic[1]}, {key}, {field}, {stream} or {a field of the payload}"
            )
        self._text = text

    def __call__(self, message: Message, record: Record, field: str) -> str:
        own = {
            "topic": message.topic,
            "key": "/".join(filter(None, (message.key, record.key))),
            "field": field,
            "stream": record.stream,
        }

        def part(found: re.Match[str]) -> str:
            label, level = found.groups()
            text = own[label] if label in own else (record.labels or {}).get(label)
            if not isinstance(text, str | int | float):
                raise InputError(f"the message has no {label!r}, which the name template needs")
            if level is None:
                return str(text)
            levels = str(text).split("/" if "/" in str(text) else ".")
            if not -len(levels) <= int(level) < len(levels):
                raise InputError(f"the message has no {found[0]}, which the name template needs")
            return levels[int(level)]

        name = _PLACEHOLDER.sub(part, self._text).strip("/")
        # Without this, all of a message's fields would run together into one stream.
        if field and "{field" not in self._text:
            name = f"{name}/{field}"
        return name or "value"
