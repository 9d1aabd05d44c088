"""The scripts and styles that the report and the dashboard share."""

from pathlib import Path

STATIC = Path(__file__).with_name("static")


def shared_files() -> list[Path]:
    """In the order in which a page must load them."""
    scripts = ("dom", "words", "time", "ticks", "span", "plot", "signal", "change", "incident")
    return [STATIC / "theme.css", STATIC / "parts.css", *(STATIC / f"{n}.js" for n in scripts)]
