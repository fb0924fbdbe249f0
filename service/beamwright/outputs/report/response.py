"""A filter's response against its bands, and its taps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamwright.model.filter.design import FilterDesign
from beamwright.model.filter.problem import FilterProblem
from beamwright.model.units import Floats, to_db
from beamwright.outputs.report.canvas import (
    BLUE,
    GREY,
    INK,
    add_legend,
    canvas,
    draw_bound,
    floor_db,
    mark_worst,
)


class Response(NamedTuple):
    """One filter of a plot, drawn relative to its gain."""

    label: str
    design: FilterDesign
    gain: float
    colour: str = BLUE

    def level_db(self, frequencies: Floats | float) -> Floats:
        return to_db(np.abs(self.design.response(frequencies)) / (self.gain or 1))


def response(
    problem: FilterProblem,
    responses: Sequence[Response],
    worst_frequency: float | None,
    sweep: tuple[Floats, Floats] | None = None,
) -> Figure:
    """The whole response above a close-up of the passbands. Frequencies are in the user's unit."""
    unit = "Nyquist = 1" if problem.nyquist == 1 else "the sample rate's unit"
    figure, (whole, close) = canvas(f"frequency ({unit})", ["level (dB)", "passband (dB)"], 4.7)
    ceilings_db = [float(to_db(band.upper)) for band in problem.bands]
    frequencies = np.linspace(0, 1, max(1001, 16 * responses[-1].design.length))
    levels_db = [each.level_db(frequencies) for each in responses]
    whole.set_ylim(floor_db(ceilings_db), max(5, np.max(levels_db) + 3))
    reach_db = 1.6 * max(-float(to_db(band.lower)) for band in problem.bands if band.passes)
    close.set(xlim=(0, problem.nyquist), ylim=(-reach_db, reach_db))
    for axes in whole, close:
        _draw_bands(axes, problem)
        for each, level_db in zip(responses, levels_db, strict=True):
            x = frequencies * problem.nyquist
            axes.plot(x, level_db, color=each.colour, linewidth=1.2, label=each.label)
        if sweep:
            axes.plot(*sweep, ".", color=INK, markersize=2, rasterized=True, label="readings")
    if worst_frequency is not None:
        worst_db = float(responses[-1].level_db(worst_frequency / problem.nyquist))
        mark_worst(close if abs(worst_db) < reach_db else whole, worst_frequency, worst_db)
    add_legend(figure)
    return figure


def _draw_bands(axes: Axes, problem: FilterProblem) -> None:
    for band in problem.regions:
        edges = np.array([band.start, band.stop]) * problem.nyquist
        if to_db(band.upper) > axes.get_ylim()[0]:
            draw_bound(axes, edges, to_db(band.upper), upper=True)
        if band.passes:
            draw_bound(axes, edges, to_db(band.lower), upper=False)


def taps(design: FilterDesign) -> Figure:
    """The impulse response, in integers where it has them."""
    values = design.taps if design.integer_taps is None else design.integer_taps
    figure, (axes,) = canvas("tap", ["value" if design.integer_taps is None else "integer"], 4.7)
    index, used = np.arange(design.length), values != 0
    size = float(np.clip(200 / design.length, 1.5, 5))
    axes.vlines(index, 0, values, color=BLUE, linewidth=1)
    axes.plot(index[used], values[used], "o", color=BLUE, markersize=size, label="non-zero")
    if not used.all():
        axes.plot(index[~used], values[~used], "o", color=GREY, mfc="white", ms=size, label="zero")
        add_legend(figure)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
