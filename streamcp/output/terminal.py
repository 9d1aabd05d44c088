"""Writing users' text to a terminal without letting it act there."""

import sys


def printable(text: str) -> str:
    r"""Show control characters as escapes.

    >>> printable("pump\x1b[2J")
    'pump\\x1b[2J'
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def note(text: str) -> None:
    """Tell the user something on standard error."""
    print(*map(printable, text.split("\n")), sep="\n", file=sys.stderr, flush=True)
