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
from matplotlib.transforms import ScaledTranslation

from app.pages.findings import Findings
from app.pages.genome import OTHER, Genome, short_name
from app.pages.wording import shown
from core.inference.problem import Flags, Floats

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
_LETTER_INCHES = 0.075  # the width of a digit on an axis
_MOST_MARKED = 300
_MOST_NAMED, _FEWEST_NAMED = 12, 3
_PERCENT = "{x:.0%}"
_SLANT = math.radians(35)
_TAG_POINTS = 8.5
_TAG_PITCH = 1.35 * _TAG_POINTS / math.sin(_SLANT)  # along the axis, for one line's spacing
_LEADER_POINTS = 20  # from a probability of 1 up to the names


def inclusion(axes: Axes, found: Findings) -> None:
    """Every feature, at a size that does not grow with their number."""
    evidence, names, sets = found.evidence, found.model.schema.feature_names, found.groups[:26]
    least, span = evidence.least, 1 - evidence.least  # the axis starts at the least probability
    chances, threshold = (found.chances - least) / span, (evidence.threshold - least) / span
    if found.genome:
        places = _along_genome(axes, found.genome, chances, ~found.is_forced)
    else:
        places = _in_file_order(axes, chances)
    ranked = np.argsort(-chances, kind="stable")[:_MOST_MARKED]
    chosen = ranked[chances[ranked] >= threshold]
    axes.axhline(threshold, color=GREY, linewidth=0.6, linestyle="--")
    grouped = [index for group in sets for index in group.found.indices.tolist()]
    alone = np.setdiff1d(chosen, np.array(grouped, np.int64))
    _stems(axes, places[alone], chances[alone], BLUE, "o", 6)
    named = chosen if len(chosen) else ranked[chances[ranked] >= 0.1][:_FEWEST_NAMED]
    tags = {it: (shown(names[it], 24), INK) for it in named.tolist()}
    room = _MOST_MARKED
    for place, group in enumerate(sets):
        members, colour = group.found.indices[: max(room, 1)], SET_COLOURS[place % 4]
        room -= len(members)
        _stems(axes, places[members], chances[members], colour, "D", 5.5)
        for it in {int(members[0])} | (tags.keys() & members.tolist()):
            tags[it] = f"{shown(names[it], 24)} (set {group.letter})", colour
    axes.set(ylim=(0, 1.05), yticks=np.linspace(0, 1, 6 if least else 5))
    _frame(axes, axes.get_xlabel(), evidence.title)
    axes.spines.left.set_bounds(0, 1)
    axes.yaxis.set_major_formatter(lambda height, _: _PERCENT.format(x=least + span * height))
    if tags:
        _tag(axes, tags, places, chances)


def _in_file_order(axes: Axes, chances: Floats) -> Floats:
    """Lay out the x axis, draw the background of all features, and return their places."""
    places = np.arange(len(chances), dtype=np.float64)
    _background(axes, places, chances, 0.6)
    axes.set_xlabel("Features, in the order of the file")
    axes.xaxis.set_major_locator(MaxNLocator(_inches(axes) + 1, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return places


def _along_genome(axes: Axes, genome: Genome, chances: Floats, is_drawn: Flags) -> Floats:
    """The same by chromosome and position, without covariates."""
    places, stretches = genome.axis(is_drawn)
    _background(axes, places[is_drawn], chances[is_drawn], 1)
    if len(stretches) == 1:
        name = shown(short_name(genome.name(*stretches)), 24)
        axes.set_xlabel(f"Position on chromosome {name}", parse_math=False)
        axes.xaxis.set_major_locator(MaxNLocator(_inches(axes) - 1, integer=True))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return places
    left, right = axes.get_xlim()
    letter = _LETTER_INCHES * (right - left) * axes.figure.dpi / axes.bbox.width
    ticks: dict[float, str] = {}
    # Where names would touch, the longer chromosome keeps its own, but `other` comes first.
    longest = sorted(stretches, key=lambda it: (genome.name(it) != OTHER, -np.ptp(stretches[it])))
    for number in longest[:_SLICES]:
        name, middle = shown(short_name(genome.name(number)), 12), sum(stretches[number]) / 2
        if all(abs(middle - at) > letter * (len(name + it) / 2 + 0.7) for at, it in ticks.items()):
            ticks[middle] = name
    axes.set_xticks(list(ticks), list(ticks.values()), parse_math=False)
    axes.tick_params("x", length=0, pad=9)
    axes.set_xlabel("Chromosome", labelpad=2)
    if len(stretches) <= _SLICES:  # a strip below the axis, in two shades
        strip: dict[str, Any] = {"linewidth": 5, "solid_capstyle": "butt", "clip_on": False}
        below = axes.get_xaxis_transform() + ScaledTranslation(
            0, -0.04, axes.figure.dpi_scale_trans
        )
        for shade, colour in enumerate((GREY, RULE)):
            ends = [it for pair in list(stretches.values())[shade::2] for it in (*pair, np.nan)]
            axes.plot(ends, np.zeros(len(ends)), color=colour, transform=below, zorder=1, **strip)
    return places


def _background(axes: Axes, places: Floats, chances: Floats, least_margin: float) -> None:
    """In grey, the most probable feature of each slice of the axis."""
    low, length = places.min(), np.ptp(places)
    margin = max(least_margin, length / 50)
    axes.set_xlim(low - margin, low + length + margin)
    if len(places) <= _SLICES:
        _stems(axes, places, chances, GREY, "o", 3.5)
        return
    slices = ((places - low) * (_SLICES / (length + 1))).astype(np.int64)
    order = np.argsort(-chances, kind="stable")
    peaks = order[np.unique(slices[order], return_index=True)[1]]
    _stems(axes, places[peaks], chances[peaks], GREY, "o", 0)


def _inches(axes: Axes) -> int:
    return max(int(axes.bbox.width / axes.figure.dpi), 2)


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
    axes: Axes, places: Floats, heights: Floats, colour: str, marker: str, size: float
) -> None:
    # One line with gaps is one path, where vlines would write one for each stem.
    ends = np.column_stack([np.zeros(len(places)), heights, np.full(len(places), np.nan)])
    axes.plot(np.repeat(places, 3), ends.ravel(), color=colour, linewidth=1.1)
    if size:
        axes.plot(places, heights, marker, color=colour, markersize=size, clip_on=False)


def _tag(axes: Axes, tags: dict[int, tuple[str, str]], places: Floats, chances: Floats) -> None:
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
    scale, indices = width / (right - left), sorted(texts, key=places.__getitem__)
    starts = left + _spread((places[indices] - left) * scale, last) / scale
    bend, top = 1 + 4 / unit, 1 + _LEADER_POINTS / unit
    for index, start in zip(indices, starts.tolist(), strict=True):
        line = ([places[index], places[index], start], [chances[index], bend, top])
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
