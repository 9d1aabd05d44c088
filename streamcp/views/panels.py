"""The panels of a still picture: series with their changes and incidents, and spectra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from streamcp.block import Floats
from streamcp.change import Change
from streamcp.describe.spectrum import density, frequencies
from streamcp.incident import Incident
from streamcp.samples import as_time
from streamcp.views.layout import Lane
from streamcp.views.sketch import Sketch, Stretch
from streamcp.views.stories import Band
from streamcp.views.timeline import Timeline

INK, MUTED, RULE = "#1b2430", "#5d6878", "#dfe3e9"
COLOURS = ("#2a6fdb", "#e07414", "#14946b", "#a453c7", "#c9a400", "#1aa3bd", "#d1477a", "#7b6a58")
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A name with dollar signs is no formula.
    "text.usetex": False,
    "font.size": 9,
    "text.color": INK,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef0f4",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}
_SHADES = {
    False: ("#f9dcda", "red: incident"),
    True: ("#fdf3d7", "yellow: incident, no return seen"),
}
_LARGEST = 1e300  # Past this, matplotlib's own arithmetic overflows.
_MOST_COLOURED = 200
_GAPS, _ABOVE_GAPS = 2.1, 2.2  # Layers, in which matplotlib's lines are at 2.
_LABEL = 80  # letters, past which an axis's name would run into its date
_DECIBELS = 120  # Further down than this is rounding error.


def draw_series(axes: Axes, lane: Lane, stretches: Sequence[Stretch], zone: str = "UTC") -> None:
    """The signal, coloured by stretch, with its gaps, and a numbered line for each change."""
    sketch, timeline = lane.sketch, lane.timeline
    x, low, high = timeline.line(sketch.outline)
    low, high = np.clip([low, high], -_LARGEST, _LARGEST)
    if not np.isfinite(low).any():
        axes.text(0.5, 0.5, "No usable samples.", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    if not 0 < len(stretches) <= _MOST_COLOURED:
        stretches = [(0, sketch.samples, None)]
    cuts = np.searchsorted(x, timeline.at([start for start, _, _ in stretches[1:]])).tolist()
    x = _scaled(x, timeline)
    for n, (start, stop) in enumerate(zip([0, *cuts], [*cuts, len(x)], strict=True)):
        part = slice(max(0, start - 1), stop)
        _draw_line(axes, x[part], low[part], high[part], COLOURS[n % len(COLOURS)], sketch.held)
    ends = _scaled(np.array([lane.axis.start, lane.axis.end]), timeline)
    _label_times(axes, timeline, zone)
    _draw_changes(axes, [_scaled(timeline.mark(c), timeline) for c in sketch.changes], ends)
    if len(gaps := _scaled(lane.gaps(), timeline)):
        bars = [(start, end - start) for start, end in gaps]
        full_height = axes.get_xaxis_transform()
        # Wide enough to see behind the signal, but covering no more of it than their own width.
        axes.broken_barh(bars, (0, 1), transform=full_height, color=RULE, lw=0.6, zorder=0.9)
        axes.broken_barh(
            bars, (0, 1), transform=full_height, color=RULE, lw=0, zorder=_GAPS, snap=False
        )
        _explain(axes, "grey: no samples")
    if limits := _limits_without_wild_values(low, high, sketch.changes):
        axes.set_ylim(limits)
        wild = (np.nanmin(low), np.nanmax(high))
        off = ", ".join(f"{v:,.6g}" for v in wild if not limits[0] <= v <= limits[1])
        _explain(axes, f"off the scale: {off}")
    if ends[0] < ends[1]:
        axes.set_xlim(*ends)


def draw_stack(axes: Axes, sketches: Sequence[Sketch], labels: Sequence[str]) -> None:
    """Each stream in a lane of its own, scaled to fill it, with a stroke at each change."""
    for lane, sketch in enumerate(sketches):
        timeline = Timeline(sketch)
        x, low, high = timeline.line(sketch.outline)
        low, high = np.clip([low, high], -_LARGEST, _LARGEST)
        if np.isfinite(low).any():
            limits = _limits_without_wild_values(low, high, sketch.changes)
            bottom, top = limits or (np.nanmin(low), np.nanmax(high))
            away = np.array([low, high]) - (top + bottom) / 2
            low, high = np.clip(0.85 * away / ((top - bottom) or 1), -0.5, 0.5) - lane
            colour = COLOURS[lane % len(COLOURS)]
            _draw_line(axes, _scaled(x, timeline), low, high, colour, sketch.held)
            places = [_scaled(timeline.mark(change), timeline)[1] for change in sketch.changes]
            axes.vlines(places, -lane - 0.45, -lane + 0.45, color=INK, lw=0.8)
    axes.set_yticks(-np.arange(len(labels)), labels, parse_math=False)
    _label_times(axes, Timeline(sketches[0]))


def draw_incidents(axes: Axes, records: Sequence[Incident], timeline: Timeline) -> None:
    """A band from each incident's start to its end, or to the edge if it is still open."""
    limits = axes.get_xlim()
    spans = []
    for last in {(getattr(r, "group", ""), r.number): r for r in records}.values():
        lasting = last.end_index is None
        row, time = last.end_index or last.detected_index, last.end_time
        edges = np.array(timeline.at([last.index, row]), float)
        if timeline.unit != "sample" and last.time is not None and time is not None:
            edges = np.array([as_time(last.time)[0], as_time(time)[0]])
        start, end = _scaled(edges, timeline)
        spans.append((start, limits[1] if lasting else end, lasting))
    _shade(axes, spans)
    axes.set_xlim(limits)


def draw_bands(axes: Axes, bands: Sequence[Band]) -> None:
    edges = [_scaled(np.array([band.start, band.end]), band.lane.timeline) for band in bands]
    _shade(axes, [(at[0], at[1], band.lasting) for at, band in zip(edges, bands, strict=True)])


def _shade(axes: Axes, spans: Sequence[tuple[float, float, bool]]) -> None:
    for start, end, lasting in spans:
        axes.axvspan(start, end, color=_SHADES[lasting][0], lw=0, zorder=0.1 - 0.1 * lasting)
    for lasting in sorted({lasting for *_, lasting in spans}):
        _explain(axes, _SHADES[lasting][1])


def _explain(axes: Axes, remark: str) -> None:
    """Say what a mark means, beside the name of the horizontal axis."""
    label = axes.get_xlabel()
    fits = len(label.rpartition("\n")[2]) + len(remark) <= _LABEL
    axes.set_xlabel(label + ("   " if fits else "\n") + f"({remark})")


def _label_times(axes: Axes, timeline: Timeline, zone: str = "UTC") -> None:
    label = {"date": f"time ({zone})", "seconds": "seconds", "sample": "sample"}[timeline.unit]
    axes.set_xlabel(label)
    axes.margins(x=0)
    if timeline.unit == "date":
        locator = dates.AutoDateLocator(tz=ZoneInfo(zone))  # type: ignore[no-untyped-call]
        formatter = dates.ConciseDateFormatter(locator, tz=ZoneInfo(zone))  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    elif timeline.unit == "sample":
        axes.locator_params(axis="x", integer=True)
        axes.xaxis.set_major_formatter("{x:,.0f}")


def draw_spectra(axes: Axes, stretches: Sequence[Stretch], rate: float | None) -> None:
    """Each stretch's spectrum, in the colour that the stretch has in the series."""
    scale, unit = frequency_unit(rate)
    for n, (_, _, regime) in enumerate(stretches[:_MOST_COLOURED]):
        if regime is None or regime.std <= 0:
            continue
        # The spread joins as a logarithm because its square can overflow.
        power = 10 * np.log10(density(replace(regime, std=1)) / scale) + 20 * np.log10(regime.std)
        label = f"after {n}" if n else "at first"
        axes.plot(frequencies() * scale, power, color=COLOURS[n % len(COLOURS)], label=label)
    axes.set(xlabel=f"frequency ({unit})", ylabel="power (dB)", xlim=(0, scale / 2))
    axes.set_title("Spectrum of each stretch", loc="left", fontsize=9, color=MUTED, pad=14)
    bottom, top = axes.get_ylim()
    if top - bottom > _DECIBELS:
        highest = axes.dataLim.y1
        axes.set_ylim(highest - _DECIBELS, highest + 5)
    elif top - bottom < 12:  # so that spectra that are nearly the same look it
        axes.set_ylim((top + bottom) / 2 - 6, (top + bottom) / 2 + 6)
    if 1 < len(axes.lines) <= len(COLOURS):
        axes.legend(fontsize=7, ncols=2, handlelength=1, columnspacing=1, edgecolor="none")


def frequency_unit(rate: float | None) -> tuple[float, str]:
    """What turns cycles per sample into a unit that suits the rate, and the unit's name.

    >>> frequency_unit(1 / 3600)
    (24.0, 'cycles per day')
    """
    if not rate:
        return 1.0, "cycles per sample"
    for length, unit in ((1, "Hz"), (3600, "cycles per hour"), (86_400, "cycles per day")):
        if rate * length >= (0.5 if length == 1 else 4):
            return rate * length, unit
    return rate * 86_400 * 365.25, "cycles per year"


def _scaled(positions: Floats, timeline: Timeline) -> Floats:
    if timeline.unit != "date":
        return positions
    epoch: float = dates.date2num(np.datetime64(0, "s"))  # type: ignore[no-untyped-call]
    return positions / 86_400 + epoch


def _draw_line(axes: Axes, x: Floats, low: Floats, high: Floats, colour: str, held: bool) -> None:
    if np.array_equal(low, high, equal_nan=True):
        axes.plot(x, low, color=colour, lw=0.7, drawstyle="steps-post" if held else "default")
    else:
        axes.fill_between(x, low, high, color=colour, lw=0.5, step="post" if held else None)
    present = np.isfinite(low)
    alone = present & ~np.append(present[1:], False) & ~np.append(False, present[:-1])
    axes.plot(x[alone], low[alone], ".", color=colour, markersize=2, zorder=_ABOVE_GAPS)


def _draw_changes(axes: Axes, marks: Sequence[Floats], ends: Floats) -> None:
    if not marks:
        return
    full_height = axes.get_xaxis_transform()
    on_top: dict[str, Any] = {"transform": full_height, "zorder": _ABOVE_GAPS}
    lows, places, highs = np.transpose(marks)
    axes.hlines([0.985] * len(marks), lows, highs, color=INK, lw=2.5, **on_top)
    if (highs - lows).max() > (ends[1] - ends[0]) / 500:
        _explain(axes, "bar: 95% interval")
    axes.vlines(places, 0, 1, color=MUTED, lw=0.8, **on_top)
    free_from = -np.inf
    for number, at in enumerate(places, 1):
        if at >= free_from:
            axes.text(at, 1.01, str(number), transform=full_height, ha="center", fontsize=8)
            free_from = at + (ends[1] - ends[0]) * 0.011 * len(str(number + 1))


def _limits_without_wild_values(
    low: Floats, high: Floats, changes: Sequence[Change]
) -> tuple[float, float] | None:
    """Limits that keep a few wild values from flattening the rest; None if there are none.

    The level that a change led to is not wild, however brief.
    """
    low, high = np.sort(low[np.isfinite(low)]), np.sort(high[np.isfinite(high)])
    if len(low) < 8:
        return None
    spared = 1 + len(low) // 200
    usual = [low[spared], high[-1 - spared]]
    usual += [
        change.after.mean + side * change.after.std
        for change in changes
        if "spike" not in change.kinds
        and abs(change.after.mean - change.before.mean) > change.after.std
        for side in (-1, 1)
    ]
    reach = 4 * (max(usual) - min(usual))
    bottom, top = low[low >= min(usual) - reach][0], high[high <= max(usual) + reach][-1]
    if not reach or (bottom, top) == (low[0], high[-1]):
        return None
    return bottom - (top - bottom) / 20, top + (top - bottom) / 20
