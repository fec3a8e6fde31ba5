"""A report's plots, as SVG. Only helper processes import this: matplotlib is slow to load."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from matplotlib.transforms import Bbox

from app.pages.effects import Group
from app.pages.wording import shown
from core.inference.problem import Floats, Indices

INK, BLUE, GREY, RULE = "#1c2530", "#1f5fa8", "#8b96a3", "#d9dee4"
SET_COLOURS = ("#c2570c", "#0b7a5b", "#a23b8f", "#8a6d00")  # as in style.css
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a column may be called $x$
    "svg.fonttype": "none",  # the browser draws text, in any script
    "svg.hashsalt": "slabserve",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_SLICES = 300  # of the x axis; each shows its most probable feature
_MOST_MARKED = 300
_MOST_NAMED = 8
_PERCENT = "{x:.0%}"


def inclusion(chances: Floats, names: Sequence[str], sets: list[Group], width: float) -> bytes:
    """Every feature in the order of the file, at a size that does not grow with their number."""
    total = len(chances)
    slices = np.array_split(np.arange(total), min(total, _SLICES))
    peaks = np.array([part[chances[part].argmax()] for part in slices])
    chosen = np.flatnonzero(chances >= 0.5)
    chosen = chosen[np.argsort(-chances[chosen], kind="stable")][:_MOST_MARKED]
    with _drawing(width, 2.9) as (axes, picture):
        axes.axhline(0.5, color=GREY, linewidth=0.6, linestyle="--")
        _stems(axes, peaks, chances, GREY, "o", 3.5 if total <= _SLICES else 0)
        grouped = [index for group in sets[:26] for index in group.found.indices.tolist()]
        _stems(axes, np.setdiff1d(chosen, np.array(grouped, np.int64)), chances, BLUE, "o", 6)
        tags = {it: (shown(names[it], 24), INK) for it in chosen[:_MOST_NAMED].tolist()}
        room = _MOST_MARKED
        for place, group in enumerate(sets[:26]):
            members, colour = group.found.indices[: max(room, 1)], SET_COLOURS[place % 4]
            room -= len(members)
            _stems(axes, members, chances, colour, "D", 5.5)
            tags[int(members[0])] = f"{shown(group.names[0], 24)} ({group.letter})", colour
        margin = max(0.6, total / 50)
        axes.set(xlim=(-margin, total - 1 + margin), ylim=(0, 1.16), yticks=np.linspace(0, 1, 5))
        axes.set(xlabel="Features, in the order of the file", ylabel="Probability that it matters")
        axes.spines.left.set_bounds(0, 1)
        axes.xaxis.set_major_locator(MaxNLocator(int(width), integer=True, min_n_ticks=1))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.yaxis.set_major_formatter(StrMethodFormatter(_PERCENT))
        _tag(axes, tags, chances)
    return picture.getvalue()


def roc(curve: list[list[float]]) -> bytes:
    with _drawing(3.9, 3.5) as (axes, picture):
        _square(axes, "False positive rate", "True positive rate")
        axes.plot(*np.reshape(curve[:1000], (-1, 2)).T, color=BLUE, linewidth=2)
    return picture.getvalue()


def calibration(bins: list[dict[str, float]]) -> bytes:
    predicted, observed, counts = (
        np.array([it[key] for it in bins[:100]], np.float64)
        for key in ("predicted", "observed", "count")
    )
    with _drawing(3.9, 3.5) as (axes, picture):
        _square(axes, "Predicted probability", "Observed share")
        areas = 12 + 170 * np.abs(counts) / counts.max(initial=1)
        axes.scatter(predicted, observed, areas, BLUE, alpha=0.85, linewidths=0, zorder=3)
    return picture.getvalue()


@contextmanager
def _drawing(width: float, height: float) -> Iterator[tuple[Axes, io.BytesIO]]:
    """Sizes are in inches. Margins are fixed, which is several times as quick as fitting them."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # whatever the machine's own matplotlibrc says
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure, picture = Figure((width, height)), io.BytesIO()
        frame = (0.72 / width, 0.5 / height, 1 - 0.95 / width, 1 - 0.56 / height)
        yield figure.add_axes(frame), picture
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(picture, format="svg", transparent=True, metadata=blank)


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
    """Write each above its feature, where there is room, or else not at all."""
    left, right = axes.get_xlim()
    points = axes.transData.transform(np.reshape([(it, chances[it]) for it in tags], (-1, 2)))
    taken = [Bbox.from_bounds(x - 4, y - 4, 8, 8) for x, y in points]  # in pixels
    for index, (text, colour) in tags.items():
        share = float((index - left) / (right - left))
        sides = (
            ["center"] * (0.2 < share < 0.8) + ["left"] * (share < 0.6) + ["right"] * (share > 0.4)
        )
        for lift, side in product((6, 18), sides):
            tag = axes.annotate(
                text,
                (index, chances[index]),
                (0, lift),
                textcoords="offset points",
                ha=side,
                color=colour,
                fontsize=8.5,
                bbox={"color": "white", "alpha": 0.8, "pad": 0.5, "linewidth": 0},
            )
            box = tag.get_window_extent()
            if not box.count_overlaps(taken):
                taken.append(box.padded(4, 0))
                break
            tag.remove()


def _square(axes: Axes, across: str, up: str) -> None:
    axes.plot([0, 1], [0, 1], color=RULE, linewidth=1, linestyle="--")
    axes.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), xlabel=across, ylabel=up)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(np.linspace(0, 1, 5))
        axis.set_major_formatter(StrMethodFormatter(_PERCENT))
