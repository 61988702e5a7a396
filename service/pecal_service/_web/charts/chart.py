"""A chart as SVG paths. templates/charts.html draws it, and static/charts.css styles it."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from pecal_service._web.charts.axes import Axis

_TOP, _RIGHT, _BOTTOM = 10, 18, 42
_DIGIT_WIDTH = 6.6


class Mark(NamedTuple):
    path: str
    style: str
    tip: str | None = None
    href: str | None = None


class Caption(NamedTuple):
    x: float
    y: float
    text: str


class Chart:
    """Marks are placed by their values, and cut off at the frame."""

    def __init__(self, title: str, x: Axis, y: Axis, size: tuple[int, int]) -> None:
        self.title, self.x, self.y = title, x, y
        self.width, self.height = size
        self.left = round(30 + _DIGIT_WIDTH * max(len(text) for _, text in y.ticks))
        self.top = _TOP
        self.inner_width = self.width - self.left - _RIGHT
        self.inner_height = self.height - _TOP - _BOTTOM
        self.marks: list[Mark] = []
        self.captions: list[Caption] = []
        self.legend: dict[str, str] = {}
        self.note: str | None = None

    def across(self, value: float) -> float:
        return round(self.inner_width * min(max(self.x.share(value), -1), 2), 1)

    def down(self, value: float) -> float:
        return round(self.inner_height * (1 - min(max(self.y.share(value), -1), 2)), 1)

    def _add(self, mark: Mark, legend: str | None) -> None:
        self.marks.append(mark)
        if legend:
            self.legend[mark.style] = legend

    def _through(self, points: Iterable[tuple[float, float]]) -> str:
        return "M" + "L".join(f"{self.across(x):g} {self.down(y):g}" for x, y in points)

    def line(
        self, points: Iterable[tuple[float, float]], style: str, legend: str | None = None
    ) -> None:
        self._add(Mark(self._through(points), f"line {style}"), legend)

    def upright(self, x: float, style: str, legend: str) -> None:
        self.line([(x, self.y.low), (x, self.y.high)], style, legend)

    def level(self, y: float, style: str, legend: str) -> None:
        self.line([(self.x.low, y), (self.x.high, y)], style, legend)

    def steps(
        self, edges: Sequence[float], heights: Sequence[float], style: str, legend: str
    ) -> None:
        bins = zip(pairwise(edges), heights, strict=True)
        outline = [(edge, height) for sides, height in bins for edge in sides]
        path = self._through([(edges[0], 0), *outline, (edges[-1], 0)])
        self._add(Mark(path, f"area {style}"), legend)

    def band(self, points: Sequence[tuple[float, float, float]], legend: str) -> None:
        """Around a curve, whose points are x, y and the error of y."""
        upper = [(x, y + sigma) for x, y, sigma in points]
        lower = [(x, y - sigma) for x, y, sigma in reversed(points)]
        self._add(Mark(self._through(upper + lower) + "Z", "area band"), legend)

    def box(
        self,
        xs: tuple[float, float],
        ys: tuple[float, float],
        style: str,
        legend: str | None = None,
        tip: str | None = None,
    ) -> None:
        (left, right), (bottom, top) = xs, ys
        corners = [(left, bottom), (left, top), (right, top), (right, bottom)]
        self._add(Mark(self._through(corners) + "Z", f"area {style}", tip), legend)

    def dot(
        self,
        at: tuple[float, float],
        style: str,
        legend: str | None = None,
        *,
        radius: float = 4,
        tip: str | None = None,
        href: str | None = None,
    ) -> None:
        half = f"a{radius} {radius} 0 1 0"
        path = f"{self._through([at])}m{-radius} 0{half} {2 * radius} 0{half} {-2 * radius} 0Z"
        self._add(Mark(path, f"dot {style}", tip, href), legend)

    def dot_or_arrow(
        self,
        at: tuple[float, float],
        style: str,
        legend: str,
        *,
        radius: float,
        tip: str,
        href: str,
    ) -> None:
        """A value beyond the scale becomes an arrowhead at the frame."""
        x, y = at
        if self.y.low <= y <= self.y.high:
            self.dot(at, style, legend, radius=radius, tip=tip, href=href)
            return
        edge, inwards = (self.y.high, 7) if y > self.y.high else (self.y.low, -7)
        path = f"{self._through([(x, edge)])}l4 {inwards}h-8Z"
        self._add(Mark(path, "arrow", tip, href), "beyond the scale")

    def error_bar(self, x: float, y: float, sigma: float, style: str) -> None:
        self.line([(x, y - sigma), (x, y + sigma)], style)

    def caption(self, x: float, y: float, text: str) -> None:
        self.captions.append(Caption(self.across(x), self.down(y) - 5, text))
