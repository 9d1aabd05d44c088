"""The steps that bring a saved detector from each format to the next.

A step edits the header and the arrays in place. It sees each record as a dictionary of its
fields, with a dictionary for each record inside, so a field is renamed by
`state["new"] = state.pop("old")`. What the last step leaves goes to `copy_fields`: a field that
is missing keeps its fresh value, one that the engine has dropped is ignored, and a resized one
keeps the entries that fit.

A step describes files that exist, so it uses none of the engine's code or constants, and once
released it never changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Step = Callable[[dict[str, Any], dict[str, Any]], None]

# The first takes format 1 to format 2. Adding a step raises the format that is written.
STEPS: list[Step] = []


def current_version() -> int:
    return len(STEPS) + 1


def migrate(version: int, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    if steps := STEPS[version - 1 :]:
        arrays.update({name: _editable(array) for name, array in arrays.items()})
        for step in steps:
            step(header, arrays)


def _editable(array: Any) -> Any:
    names = array.dtype.names
    return {name: _editable(array[name]) for name in names} if names else np.array(array)
