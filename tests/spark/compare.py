import json


def to_nine_digits(events):
    """Events to compare between processes: one that compiled the kernel may round otherwise."""
    return [
        json.loads(event.to_json(), parse_float=lambda text: f"{float(text):.8e}")
        for event in events
    ]


def assert_same(found, expected):
    assert to_nine_digits(found) == to_nine_digits(expected)
