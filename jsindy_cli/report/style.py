"""The look that all figures share, and the cheap way to draw them.

Figures are on the timed path of `fit`. So they use no pyplot, no layout engine and no mathtext,
and every label has a fixed place, which spares Matplotlib from measuring the ticks around it.
"""

import contextlib
import copy
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import FixedLocator, Formatter, LogLocator, MaxNLocator, NullLocator

from jsindy_cli.report.gaps import Gaps
from jsindy_cli.report.section import Picture
from jsindy_cli.report.text import shortened
from jsindy_cli.report.timeline import Timeline

Look = dict[str, Any]  # keywords for one of Matplotlib's drawing methods

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, VERMILLION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY = "#E69F00", "#56B4E9"
INK, MUTED, PALE = "#1f2328", "#59636e", "#b9bec4"
COLOURS = (BLUE, VERMILLION, GREEN, PURPLE, ORANGE, SKY)
MARKERS = ("o", "s", "P", "X", "*")

_FALLBACK_FONTS = {"Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LEFT, _RIGHT, _BOTTOM = 0.85, 0.25, 0.66  # margins, in inches
_BETWEEN = 0.62  # inches, for the ticks of a panel beside another
_CHARACTERS_AN_INCH = 13.5
_LABEL = 0.4  # inches: a tick's label of five digits
_MOST_DECADES = 11  # labels that fit under the narrowest panel


@dataclass(frozen=True, eq=False)
class Plot:
    name: str  # the stem of its files
    caption: str
    figure: Figure

    def png(self, compression: int = 1) -> bytes:
        from PIL import Image

        canvas: Any = FigureCanvasAgg(self.figure)
        file = BytesIO()
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.save(file, "png", compress_level=compression)
        return file.getvalue()

    def picture(self) -> Picture:
        """Sharper and better compressed than `fit` has the time for."""
        pdf = BytesIO()
        self.figure.savefig(pdf, format="pdf", dpi=200, metadata={"CreationDate": None})
        self.figure.set_dpi(150)
        width = round(100 * self.figure.get_figwidth())
        return Picture(self.name, self.caption, self.png(compression=6), pdf.getvalue(), width)


@cache
def _settings() -> dict[Any, Any]:
    installed = {font.name for font in fontManager.ttflist}
    # Starting from the defaults keeps a user's matplotlibrc, with its text.usetex, out of it.
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    return defaults | {
        "text.parse_math": False,
        "font.family": ["DejaVu Sans", *sorted(_FALLBACK_FONTS & installed)],
        "font.size": 9,
        "figure.dpi": 120,
        "text.color": INK,
        "axes.edgecolor": MUTED,
        "axes.labelcolor": INK,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titley": 1.0,
        "axes.titlepad": 4,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "xtick.color": MUTED,
        "ytick.color": MUTED,
        "lines.linewidth": 1.3,
        "legend.frameon": False,
        "pdf.fonttype": 42,
        "agg.path.chunksize": 10_000,
    }


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Figures are both built and saved within this."""
    with matplotlib.rc_context(_settings()), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class _ShortNumbers(Formatter):
    """The fewest digits that tell the ticks apart, with no offset to look for in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        step = np.abs(np.diff(values)).min() if len(values) > 1 else 1.0
        ticks = [0.0 if abs(value) < 1e-6 * step else value for value in values]
        for digits in range(5, 17):
            texts = [f"{tick:.{digits}g}" for tick in ticks]
            if all(abs(float(s) - x) <= 0.01 * step for s, x in zip(texts, ticks, strict=True)):
                break
        return [_tidy(text) for text in texts]


def _tidy(number: str) -> str:
    mantissa, _, exponent = number.partition("e")
    return (f"{mantissa}e{int(exponent)}" if exponent else mantissa).replace("-", "\N{MINUS SIGN}")


def log_label(value: float, position: float | None = None) -> str:
    exponent = math.log10(value)
    if -3.5 < exponent < 3.5 or abs(exponent - round(exponent)) > 1e-9:
        return _tidy(f"{value:g}")
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)


def log_axis(axes: Axes, which: str = "y", limits: tuple[float, float] | None = None) -> None:
    """Once the data are drawn: it stays linear unless they are positive and spread widely."""
    axis = axes.yaxis if which == "y" else axes.xaxis
    low, high = limits or axis.get_data_interval()
    if not 0 < 5 * low < high:
        return
    axes.set(**{f"{which}scale": "log"})
    if limits:
        axes.set(**{f"{which}lim": limits})
    roomy = high < (300 if which == "y" else 40) * low
    axis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if roomy else (1.0,), numticks=7))
    axis.set_major_formatter(log_label)
    axis.set_minor_locator(NullLocator())


class Sheet:
    """A figure of `count` panels, filled row by row. Lengths are in inches."""

    def __init__(
        self,
        count: int,
        columns: int,
        panel: tuple[float, float],
        *,
        gap: tuple[float, float] = (0.75, 0.36),
        top: float = 0.62,
        left: float = _LEFT,
        right: float = _RIGHT,
    ) -> None:
        self.columns, self.panel = columns, panel
        rows = math.ceil(count / columns)
        self.width = left + columns * (panel[0] + gap[0]) - gap[0] + right
        self.height = top + rows * (panel[1] + gap[1]) - gap[1] + _BOTTOM
        self.figure = Figure((self.width, self.height))
        self.axes: list[Axes] = []
        for index in range(count):
            row, column = divmod(index, columns)
            bottom = _BOTTOM + (rows - 1 - row) * (panel[1] + gap[1])
            self.axes.append(self._panel(left + column * (panel[0] + gap[0]), bottom))

    @classmethod
    def stacked(cls, count: int, height: float = 1.45, width: float | None = None) -> "Sheet":
        """Panels over time, one above another. Without a `width`, many take several columns."""
        columns = 1 if width or count <= 6 else 2 if count <= 14 else 3 if count <= 30 else 4
        width = width or {1: 8.4, 2: 4.9}.get(columns, 3.9)
        scale = {1: 2.0, 2: 1.35}.get(count, 1.0 if count <= 4 else 0.75)
        return cls(count, columns, (width, height * scale))

    def beside(self, count: int, width: float) -> "Sheet":
        """So many further columns of panels of this `width`, to the right of a single column.

        The result is a sheet over the same figure, and the figure grows to hold it.
        """
        other, pitch, left = copy.copy(self), width + _BETWEEN, self.width - _RIGHT + _BETWEEN
        boxes = [axes.get_position().bounds for axes in self.figure.axes]
        share = self.width / (self.width + count * pitch)
        self.width = other.width = self.width / share
        self.figure.set_figwidth(self.width)
        for axes, (x, y, across, up) in zip(self.figure.axes, boxes, strict=True):
            axes.set_position((x * share, y, across * share, up))
        other.columns, other.panel = count, (width, self.panel[1])
        other.axes = [
            other._panel(left + column * pitch, axes.get_position().y0 * self.height)
            for axes in self.axes
            for column in range(count)
        ]
        return other

    def place(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = self.width, self.height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))

    def _panel(self, left: float, bottom: float) -> Axes:
        axes = self.place(left, bottom, *self.panel)
        for axis, length in ((axes.xaxis, self.panel[0] * 0.9), (axes.yaxis, self.panel[1] * 2.2)):
            bins = int(np.clip(length + 1, 4, 8))
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]))
            axis.set_major_formatter(_ShortNumbers())
        axes.xaxis.set_label_coords(0.5, -0.29 / self.panel[1])
        axes.yaxis.set_label_coords(-0.55 / self.panel[0], 0.5)
        return axes

    def title(self, axes: Axes, text: str) -> None:
        axes.set_title(_fitted(text, self.panel[0]))

    def label(self, axes: Axes, x: str = "", y: str = "") -> None:
        axes.set_xlabel(_fitted(x, self.panel[0]))
        axes.set_ylabel(_fitted(y, self.panel[1]))

    def share_time(self, timeline: Timeline, limits: tuple[float, float] | None = None) -> None:
        """One range for all panels, with ticks and label under the last of each column."""
        limits = limits or timeline.limits
        dates = timeline.calendar(limits, round(self.panel[0] * 1.3) + 1)
        gaps = timeline.gaps
        margin = 0.008 * float(np.ptp(gaps.squeezed(np.array(limits)))) or 1.0
        for index, axes in enumerate(self.axes):
            if gaps:
                _break_axis(axes, gaps, limits, self.panel[0])
            if timeline.log_from:
                _log_time(axes, timeline.log_from, limits)
            else:
                axes.set_xlim(limits[0] - margin, limits[1] + margin)
            if index + self.columns < len(self.axes):
                axes.xaxis.set_major_locator(NullLocator())
            elif dates:
                axes.set_xticks(list(dates), list(dates.values()))
                axes.set_xlabel(f"date (t in {timeline.axis.unit} since {timeline.origin})")
            else:
                axes.set_xlabel(_fitted(timeline.label, self.panel[0] + 0.6))

    def legend(self) -> None:
        """Above the panels, with each label once. The figure grows if it takes several lines."""
        entries: dict[str, Any] = {}
        for axes in self.figure.axes:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                entries.setdefault(label.strip(), handle)
        if not entries:
            return
        widths = [0.6 + len(label) / _CHARACTERS_AN_INCH for label in entries]
        columns = len(widths)
        while columns > 1 and sum(map(max, np.array_split(widths, columns))) > self.width - _LEFT:
            columns -= 1
        lines = math.ceil(len(widths) / columns)
        self._grow(0.19 * (lines - 1))
        corner = ((_LEFT - 0.1) / self.width, 1.0)
        place: Look = {"loc": "upper left", "bbox_to_anchor": corner}
        self.figure.legend(entries.values(), entries, ncols=math.ceil(len(widths) / lines), **place)

    def _grow(self, inches: float) -> None:
        """Add room at the top."""
        share = self.height / (self.height + inches)
        self.height += inches
        self.figure.set_figheight(self.height)
        for axes in self.figure.axes:
            left, bottom, width, height = axes.get_position().bounds
            axes.set_position((left, bottom * share, width, height * share))
        for text in self.figure.texts:
            text.set_y(text.get_position()[1] * share)

    def note(self, text: str) -> None:
        """Small print in the lower right corner, for what the figure leaves out."""
        corner = (1 - 0.1 / self.width, 0.06 / self.height)
        self.figure.text(*corner, text, ha="right", va="bottom", size=7.5, color=MUTED)


def _log_time(axes: Axes, start: float, limits: tuple[float, float]) -> None:
    """Linear below `start`, so that a sample at time zero has a place."""
    axes.set_xscale("symlog", linthresh=start, linscale=0.5)
    axes.set_xlim(0.85 * limits[0] or -0.15 * start, 1.15 * limits[1])
    powers = np.arange(round(math.log10(start)), math.floor(math.log10(limits[1])) + 1)
    ticks = 10.0 ** powers[:: len(powers) // _MOST_DECADES + 1]
    axes.xaxis.set_major_locator(FixedLocator([0.0, *ticks]))
    axes.xaxis.set_major_formatter(lambda time, _: log_label(time) if time else "0")
    axes.xaxis.set_minor_locator(NullLocator())


def _break_axis(axes: Axes, gaps: Gaps, limits: tuple[float, float], inches: float) -> None:
    """Squeeze each gap into a hatched strip, and give each stretch between them its own ticks."""
    axes.set_xscale("function", functions=(gaps.squeezed, gaps.stretched))
    strip: Look = {"facecolor": "white", "edgecolor": PALE, "hatch": "////", "linewidth": 0}
    for first, last in gaps.spans:
        if last > limits[0]:
            axes.axvspan(first, last, label="gap, not to scale", zorder=4.5, **strip)
    whole, ticks = np.ptp(gaps.squeezed(np.array(limits))), []
    for first, last in gaps.stretches(*limits):
        bins = max(int(1.2 * inches * (last - first) / whole), 1)
        locator = MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=1)
        ticks += [tick for tick in locator.tick_values(first, last) if first <= tick <= last]
    # Labels on the two sides of a gap must not run into each other.
    places = inches * gaps.squeezed(np.array(ticks)) / whole
    axes.xaxis.set_major_locator(
        FixedLocator(np.array(ticks)[np.diff(places, append=np.inf) > _LABEL].tolist())
    )
    axes.xaxis.set_major_formatter(_ShortNumbers())


def _fitted(text: str, inches: float) -> str:
    return shortened(text, int(inches * _CHARACTERS_AN_INCH))
