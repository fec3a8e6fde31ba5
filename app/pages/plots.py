"""A report's plots. Only helper processes and notebooks import this: matplotlib is slow to load."""

import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from app.pages.findings import Findings
from app.pages.wording import shown
from core.inference.problem import Floats, Indices

Plot = Callable[[Axes, Findings], None]

INK, BLUE, GREY, RULE = "#1c2530", "#1f5fa8", "#8b96a3", "#d9dee4"
SET_COLOURS = ("#c2570c", "#0b7a5b", "#a23b8f", "#8a6d00")  # as in style.css
WIDE, NARROW, SQUARE = (8.6, 3.7), (3.9, 3.7), (3.9, 3.5)  # inches
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser draws text, in any script
    "svg.hashsalt": "slabserve",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "axes.edgecolor": GREY,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_SLICES = 300  # of the x axis; each shows its most probable feature
_MOST_MARKED = 300
_MOST_NAMED, _FEWEST_NAMED = 12, 3
_PERCENT = "{x:.0%}"
_SLANT = math.radians(35)
_TAG_POINTS = 8.5
_TAG_PITCH = 1.35 * _TAG_POINTS / math.sin(_SLANT)  # along the axis, for one line's spacing
_LEADER_POINTS = 20  # from a probability of 1 up to the names


def inclusion(axes: Axes, found: Findings) -> None:
    """Every feature in the order of the file, at a size that does not grow with their number."""
    chances, names, sets = found.chances, found.model.schema.feature_names, found.groups[:26]
    total = len(chances)
    slices = np.array_split(np.arange(total), min(total, _SLICES))
    peaks = np.array([part[chances[part].argmax()] for part in slices])
    ranked = np.argsort(-chances, kind="stable")[:_MOST_MARKED]
    chosen = ranked[chances[ranked] >= 0.5]
    axes.axhline(0.5, color=GREY, linewidth=0.6, linestyle="--")
    _stems(axes, peaks, chances, GREY, "o", 3.5 if total <= _SLICES else 0)
    grouped = [index for group in sets for index in group.found.indices.tolist()]
    _stems(axes, np.setdiff1d(chosen, np.array(grouped, np.int64)), chances, BLUE, "o", 6)
    named = chosen if len(chosen) else ranked[chances[ranked] >= 0.1][:_FEWEST_NAMED]
    tags = {it: (shown(names[it], 24), INK) for it in named.tolist()}
    room = _MOST_MARKED
    for place, group in enumerate(sets):
        members, colour = group.found.indices[: max(room, 1)], SET_COLOURS[place % 4]
        room -= len(members)
        _stems(axes, members, chances, colour, "D", 5.5)
        for it in {int(members[0])} | (tags.keys() & members.tolist()):
            tags[it] = f"{shown(names[it], 24)} ({group.letter})", colour
    margin = max(0.6, total / 50)
    axes.set(xlim=(-margin, total - 1 + margin), ylim=(0, 1.05), yticks=np.linspace(0, 1, 5))
    _frame(axes, "Features, in the order of the file", "Probability that it matters")
    axes.spines.left.set_bounds(0, 1)
    inches = max(int(axes.bbox.width / axes.figure.dpi), 2)
    axes.xaxis.set_major_locator(MaxNLocator(inches + 1, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_major_formatter(StrMethodFormatter(_PERCENT))
    if tags:
        _tag(axes, tags, chances)


def roc(axes: Axes, found: Findings) -> None:
    _square(axes, "False positive rate", "True positive rate")
    curve = found.model.summary["cv"]["roc"]
    axes.plot(*np.reshape(curve[:1000], (-1, 2)).T, color=BLUE, linewidth=2)


def calibration(axes: Axes, found: Findings) -> None:
    bins = found.model.summary["cv"]["calibration"]
    predicted, observed, counts = (
        np.array([it[key] for it in bins[:100]], np.float64)
        for key in ("predicted", "observed", "count")
    )
    _square(axes, "Predicted probability", "Observed share")
    areas = 12 + 170 * np.abs(counts) / counts.max(initial=1)
    axes.scatter(predicted, observed, areas, BLUE, alpha=0.85, linewidths=0, zorder=3)


def as_svg(plot: Plot, found: Findings, size: tuple[float, float]) -> bytes:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # whatever the machine's own matplotlibrc says
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure, picture = Figure(size), io.BytesIO()
        plot(axes_of(figure), found)
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(picture, format="svg", transparent=True, metadata=blank)
    return picture.getvalue()


def axes_of(figure: Figure) -> Axes:
    """Margins are fixed, which is several times as quick as fitting them."""
    width, height = figure.get_size_inches()
    return figure.add_axes((0.72 / width, 0.5 / height, 1 - 0.95 / width, 1 - 0.56 / height))


def _stems(
    axes: Axes, indices: Indices, chances: Floats, colour: str, marker: str, size: float
) -> None:
    heights = chances[indices]
    # One line with gaps is one path, where vlines would write one for each stem.
    ends = np.column_stack([np.zeros(len(indices)), heights, np.full(len(indices), np.nan)])
    axes.plot(np.repeat(indices, 3), ends.ravel(), color=colour, linewidth=1.1)
    if size:
        axes.plot(indices, heights, marker, color=colour, markersize=size, clip_on=False)


def _tag(axes: Axes, tags: dict[int, tuple[str, str]], chances: Floats) -> None:
    """Name the most probable in a band above the plot, each at the end of a line from its stem.

    Slanted names that start far enough apart cannot meet, whatever font a browser has for them.
    """
    points = 72 / axes.figure.dpi
    width, height = axes.bbox.width * points, axes.bbox.height * points
    leading = sorted(tags.items(), key=lambda it: -chances[it[0]])[:_MOST_NAMED]
    texts = {
        index: axes.text(0, 0, text, color=colour, fontsize=_TAG_POINTS, parse_math=False)
        for index, (text, colour) in leading
    }
    longest = 1.1 * points * max(it.get_window_extent().width for it in texts.values())
    last = max(width - longest * math.cos(_SLANT), 0)
    for index in list(texts)[1 + int(last / _TAG_PITCH) :]:
        texts.pop(index).remove()
    band = _LEADER_POINTS + longest * math.sin(_SLANT) + _TAG_POINTS
    unit = max(height - band, height / 3)  # points for a probability of 1
    axes.set_ylim(0, height / unit)
    axes.yaxis.label.set_y(unit / height / 2)

    left, right = axes.get_xlim()
    scale, indices = width / (right - left), sorted(texts)
    starts = left + _spread((np.array(indices) - left) * scale, last) / scale
    bend, top = 1 + 4 / unit, 1 + _LEADER_POINTS / unit
    for index, start in zip(indices, starts.tolist(), strict=True):
        line = ([index, index, start], [chances[index], bend, top])
        axes.plot(*line, color=tags[index][1], linewidth=0.6, linestyle=":", zorder=1)
        slanted = {"rotation": math.degrees(_SLANT), "rotation_mode": "anchor"}
        texts[index].set(position=(start, top + 2 / unit), va="center", **slanted)


def _spread(wanted: Floats, last: float) -> Floats:
    """Places from 0 to `last`, near the rising ones that are wanted, and a pitch apart."""
    steps = _TAG_PITCH * np.arange(len(wanted))
    slack = wanted - steps  # must not fall
    pushed = np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]
    return np.asarray(np.clip(pushed / 2, 0, last - steps[-1]) + steps)


def _square(axes: Axes, across: str, up: str) -> None:
    axes.plot([0, 1], [0, 1], color=RULE, linewidth=1, linestyle="--")
    axes.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
    _frame(axes, across, up)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(np.linspace(0, 1, 5))
        axis.set_major_formatter(StrMethodFormatter(_PERCENT))


def _frame(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
