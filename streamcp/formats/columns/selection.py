"""Which streams the user asked for."""

from fnmatch import fnmatchcase
from itertools import filterfalse
from unicodedata import normalize

from streamcp.errors import InputError
from streamcp.formats.options import Options
from streamcp.formats.table import listed


def _loose(name: str) -> str:
    return normalize("NFKC", name).strip().casefold()


def resolve(asked: str, columns: list[str]) -> str:
    """The column that a name means, in whatever letter case."""
    matches = [name for name in columns if name == asked]
    matches = matches or [name for name in columns if _loose(name) == _loose(asked)]
    if not matches:
        raise InputError(f"it has no column {asked!r}; its columns are {listed(columns)}")
    return matches[0]


class Selection:
    """A stream answers to its own name, its column's and its sensor's."""

    def __init__(self, options: Options, columns: list[str]) -> None:
        self._asked = options.columns
        self._exact = set(options.columns) & set(columns)
        self._exclude = options.exclude
        self._found: set[str] = set()

    def names(self, name: str) -> list[str]:
        """The names that the user asked for which mean this very one."""
        loose = (x for x in self._asked if x not in self._exact and _loose(x) == _loose(name))
        return [name, *loose] if name in self._asked else list(loose)

    def excludes(self, *names: str) -> bool:
        # A name such as "T [C]" is no pattern for itself.
        return any(
            _loose(name) == _loose(pattern) or fnmatchcase(_loose(name), _loose(pattern))
            for name in names
            for pattern in self._exclude
        )

    def wants(self, *names: str) -> bool:
        matches = [asked for name in names for asked in self.names(name)]
        self._found.update(matches)
        return (bool(matches) or not self._asked) and not self.excludes(*names)

    def check_found(self, names: list[str]) -> None:
        """Refuse a name that was asked for and has matched nothing. `names` are those there are."""
        for asked in filterfalse(self._found.__contains__, self._asked):
            if asked in names:
                raise InputError(f"{asked!r} holds the times or the sensors' names, not a signal")
            known = listed(dict.fromkeys(names))
            raise InputError(f"it has no column or stream {asked!r}; it has {known}")
