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


def _to_format_2(header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """The engine gained a ladder and extremes, which learn the buffer's samples in silence."""
    settings, state = header["settings"], arrays["state"]
    if settings["kinds"] == ["level", "variance", "spectrum"]:
        settings["kinds"] = None  # those were all the kinds there were
    origin, start, count = (int(state[name][0]) for name in ("origin", "start", "count"))
    began = origin + start if start or (header["changes"] and not origin) else origin
    state |= dict.fromkeys(("since", "level_since", "noise_since", "told_at"), began)
    state["studied"] = origin + state["cursor"]
    state["watched"] = state["cursor"] * 0
    state["ladder"] = {"base": origin, "outliers": state["outliers"]}
    state["regimes"] = {"began": began, "current": header["changes"], "next": header["changes"] + 1}
    state["reading"] = {"given": arrays["x"][-1] if count else np.nan}
    state["adopted_at"] = state["adopted_at"] * 0 + origin + count
    del state["verdict"]
    if stroke := _stroke_of(header.pop("pace")["log"], origin + count):
        state["stroke"] = stroke
        state["extremes"] = {"told": np.ptp(stroke["reach"][..., :2])}


def _stroke_of(log: list[dict[str, Any]], now: int) -> dict[str, Any] | None:
    """A long routine was a log of its changes, each with the mean and log spread either side."""
    known = [entry for entry in log[-4:] if entry["period"]]
    if len(known) < 2:
        return None
    means, spreads, _ = np.transpose([side for entry in known for side in entry["sides"]])
    spreads = np.exp(spreads)
    by_level = np.ptp(means) > 1.5 * spreads.max()
    values = means if by_level else spreads
    fall, rise = values.min() + np.ptp(values) * np.array([0.3, 0.7] if by_level else [0.2, 0.4])
    period = known[-1]["period"]
    reach = [means.min() - spreads.max(), means.max() + spreads.max(), 2 * spreads.max()]
    stroke = {"by_level": by_level, "fall": fall, "rise": rise, "pace": 0.2, "smooth": values[-1]}
    stroke |= {"on": values[-1] > fall, "known": True, "steady": 8, "turned": now}
    return stroke | {"period": period, "jitter": period / 20, "reach": np.array([[reach, reach]])}


# The first takes format 1 to format 2. Adding a step raises the format that is written.
STEPS: list[Step] = [_to_format_2]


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
