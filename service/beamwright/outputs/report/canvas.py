"""What all plots share. They hold none of the user's text: that stands in their captions."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8c939b"
INK = "#22272e"

# Narrow enough that the labels can still be read when a phone scales it down.
_WIDTH_IN = 5.6
_DOTS_PER_INCH = 160


@dataclass(frozen=True)
class Plot:
    """A figure, the stem of its file's name, and what it shows."""

    name: str
    caption: str
    figure: Figure

    def render(self, format: str) -> bytes:
        """As `png` or `svg`. The same plot gives the same bytes."""
        file = io.BytesIO()
        metadata = {"Date": None, "Creator": None} if format == "svg" else {"Software": None}
        with matplotlib.rc_context({"svg.hashsalt": self.name}):
            self.figure.savefig(file, format=format, dpi=_DOTS_PER_INCH, metadata=metadata)
        return file.getvalue()


def canvas(
    xlabel: str, ylabels: Sequence[str], height_in: float = 3.7
) -> tuple[Figure, list[Axes]]:
    """A figure with one panel for each y label, above one another on a shared x axis."""
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
    panels = list(figure.subplots(len(ylabels), sharex=True, squeeze=False)[:, 0])
    for axes, ylabel in zip(panels, ylabels, strict=True):
        axes.set_ylabel(ylabel)
        axes.set_axisbelow(True)
        axes.grid(color="#e6e9ed", linewidth=0.7)
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel(xlabel)
    return figure, panels


def add_legend(figure: Figure) -> None:
    """Lists each label once, below the panels."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=3 if len(entries) != 4 else 2,
            frameon=False,
            fontsize=9,
        )


def draw_bound(axes: Axes, x: ArrayLike, level_db: ArrayLike, upper: bool) -> None:
    """Shades what a bound forbids. Set the axes' limits first."""
    x, level_db = np.broadcast_arrays(x, level_db)
    if np.ptp(x) == 0:  # One direction, as for a null.
        axes.plot(x[0], level_db[0], "v" if upper else "^", color=INK, markersize=5, label="mask")
        return
    axes.fill_between(x, level_db, axes.get_ylim()[upper], color=GREY, alpha=0.2, linewidth=0)
    axes.plot(x, level_db, color=INK, linewidth=1, label="mask")


def mark_worst(axes: Axes, x: float, y: float) -> None:
    """Rings the worst point, at the plot's edge if it lies beyond."""
    axes.plot(
        x,
        np.clip(y, *axes.get_ylim()),
        "o",
        markersize=10,
        markerfacecolor="none",
        markeredgecolor=RED,
        markeredgewidth=2,
        clip_on=False,
        in_layout=False,
        zorder=5,
        label="worst point",
    )


def floor_db(levels_db: Sequence[float]) -> float:
    """A bottom for a plot that shows these levels with room below them."""
    return max(10.0 * math.floor(min([-20.0, *levels_db]) / 10) - 20, -160.0)
