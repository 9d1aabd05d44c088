"""The scripts and styles that the report and the dashboard share."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")


def shared_files() -> list[Path]:
    """In the order in which a page must load them."""
    scripts = ("dom", "words", "time", "ticks", "span", "plot", "signal", "change", "incident")
    return [STATIC / "theme.css", STATIC / "parts.css", *(STATIC / f"{n}.js" for n in scripts)]


def plotly_script() -> Path:
    """The copy of plotly.js in the plotly package, found without the wait of importing it."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise OSError("reports and the dashboard need the plotly package: pip install plotly")
    return Path(package.origin).with_name("package_data") / "plotly.min.js"
