"""Draws points and lines of three dimensions on a canvas, without perspective, so to scale."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eprig.tui.console.views.drawing.canvas import BRAILLE, DOT_BITS, Box, Canvas, Ink
from eprig.tui.console.views.drawing.numbers import round_up

Floats = NDArray[np.float64]
TURN_DEG = 15
MOST_ZOOM_STEPS = 12
SIDES = ("front", "front left", "left", "back left", "back", "back right", "right", "front right")
CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 49)) for f in (np.cos, np.sin)])


@dataclass(frozen=True)
class Camera:
    """A viewpoint that circles the body.

    It starts from the front (+y), where the subject's left (+x) is on the right.
    """

    turn_deg: int = 0
    tilt_deg: int = 15
    zoom_steps: int = 0

    def turned(self, turns: int, tilts: int) -> "Camera":
        tilt_deg = min(max(self.tilt_deg + tilts * TURN_DEG, -90), 90)
        return replace(self, turn_deg=(self.turn_deg + turns * TURN_DEG) % 360, tilt_deg=tilt_deg)

    def zoomed(self, steps: int) -> "Camera":
        steps = min(max(self.zoom_steps + steps, -MOST_ZOOM_STEPS), MOST_ZOOM_STEPS)
        return replace(self, zoom_steps=steps)

    @property
    def zoom(self) -> float:
        return float(1.5**self.zoom_steps)

    def axes(self, upright: int = 2) -> Floats:
        """Rows: the screen's right, its up, and towards the viewer. `upright` is the long axis."""
        turn, tilt = math.radians(self.turn_deg), math.radians(self.tilt_deg)
        left, front, up = np.eye(3)[[*(n for n in range(3) if n != upright), upright]]
        level = left * math.sin(turn) + front * math.cos(turn)
        return np.array(
            [
                left * math.cos(turn) - front * math.sin(turn),
                up * math.cos(tilt) - level * math.sin(tilt),
                level * math.cos(tilt) + up * math.sin(tilt),
            ]
        )

    def __str__(self) -> str:
        if abs(self.tilt_deg) > 60:
            return "from above" if self.tilt_deg > 0 else "from below"
        return f"from the {SIDES[round(self.turn_deg / 45) % 8]}"


class Projection:
    """A box that shows `reach_mm` about `centre_mm`, across and up. A dot is taken as square."""

    def __init__(
        self, canvas: Canvas, box: Box, axes: Floats, centre_mm: ArrayLike, reach_mm: ArrayLike
    ) -> None:
        self.canvas, self.box, self.axes = canvas, box, axes
        self._centre_mm = np.asarray(centre_mm, float)
        self._last = np.array([max(2 * box.width - 1, 1), max(4 * box.height - 1, 1)])
        self.dots_per_mm = float((self._last / 2 / np.maximum(reach_mm, 1e-3)).min())

    def dots(self, points_mm: ArrayLike) -> Floats:
        """Projects points to (points, 2) dots, across and down from the box's corner."""
        flat = (np.reshape(points_mm, (-1, 3)) - self._centre_mm) @ self.axes[:2].T
        return np.asarray(self._last / 2 + flat * [self.dots_per_mm, -self.dots_per_mm])

    def points(self, points_mm: ArrayLike, ink: int) -> None:
        self._plot(self.dots(points_mm), ink)

    def line(self, points_mm: ArrayLike, ink: int) -> None:
        """Draws a line through points. NaN breaks it."""
        self._line(self.dots(points_mm), ink)

    def mark(self, point_mm: ArrayLike, text: str, ink: int) -> None:
        dot = self.dots(point_mm)[0]
        if ((dot > -0.5) & (dot < self._last + 0.5)).all():
            x, y = round(dot[0]) // 2, round(dot[1]) // 4
            if y < self.box.height and x + len(text) <= self.box.width:
                self.canvas.write(self.box.x + x, self.box.y + y, text, ink)

    def arrow(self, tail_mm: ArrayLike, direction: ArrayLike, share: float, ink: int) -> None:
        """Draws an arrow.

        Its length is `share` of the way from the box's middle to its edge, at any zoom.
        """
        size = float(np.linalg.norm(direction))
        if not size > 0:
            return
        length_mm = share * self._last.min() / 2 / self.dots_per_mm
        tail, head = self.dots(
            np.asarray(tail_mm) + np.outer([0, length_mm / size], np.asarray(direction))
        )
        self._line(np.array([tail, head]), ink)
        if (dots := float(np.linalg.norm(head - tail))) > 4:
            back = (tail - head) / dots * 3
            side = np.array([back[1], -back[0]]) * 0.7
            self._line(np.array([head + back + side, head, head + back - side]), ink)

    def ellipsoid(self, centre_mm: ArrayLike, shape_mm2: Floats, ink: int) -> None:
        """The outline of the solid whose half-axes are the roots of `shape_mm2`'s eigenvalues."""
        if np.isfinite(shape_mm2).all():
            squares, directions = np.linalg.eigh(self.axes[:2] @ shape_mm2 @ self.axes[:2].T)
            flat = CIRCLE * np.sqrt(np.maximum(squares, 0)) @ directions.T
            self.line(centre_mm + flat @ self.axes[:2], ink)

    def ruler(self, box: Box) -> int:
        """Draws a scale bar, and returns the column after it."""
        length_mm = round_up(8 / self.dots_per_mm)
        bar = "─" * round(length_mm * self.dots_per_mm / 2)
        return self.canvas.line(box, (f"{bar} {length_mm:g} mm", Ink.QUIET))

    def compass(self) -> None:
        """Draws the three axes, in the top left corner."""
        if self.box.height < 8:
            return
        corner = Projection(
            self.canvas, self.box._replace(width=7, height=3), self.axes, [0] * 3, 1.0
        )
        for axis in np.eye(3):
            corner.line(np.outer([0, 1], axis), Ink.QUIET)
        for index in np.argsort(self.axes[2]):
            corner.mark(np.eye(3)[index], "xyz"[index], Ink.PLAIN)

    def _line(self, dots: Floats, ink: int) -> None:
        """Draws a line, cut to the box first, or a close zoom would make millions of dots."""
        starts, strides = dots[:-1], np.diff(dots, axis=0)
        with np.errstate(all="ignore"):
            crossings = (np.array([[[-1, -1]], [self._last + 1]]) - starts) / (strides + 1e-9)
        enter = np.maximum(crossings.min(0).max(1), 0)
        leave = np.minimum(crossings.max(0).min(1), 1)
        seen = enter <= leave
        starts = starts[seen] + strides[seen] * enter[seen, None]
        strides = strides[seen] * (leave - enter)[seen, None]
        counts = np.ceil(np.abs(strides).max(1, initial=0)).astype(int) + 1
        owners = np.arange(counts.size).repeat(counts)
        steps = np.arange(owners.size) - (counts.cumsum() - counts)[owners]
        shares = steps / np.maximum(counts[owners] - 1, 1)
        self._plot(starts[owners] + strides[owners] * shares[:, None], ink)

    def _plot(self, dots: Floats, ink: int) -> None:
        if self.box.width < 1 or self.box.height < 1:
            return
        dots = np.rint(dots)
        columns, rows = dots[((dots >= 0) & (dots <= self._last)).all(1)].astype(int).T
        bits = np.zeros((self.box.height, self.box.width), int)
        np.bitwise_or.at(bits, (rows // 4, columns // 2), DOT_BITS[rows % 4, columns % 2])
        characters = np.where(bits, BRAILLE + bits, ord(" "))
        self.canvas.paste(self.box.x, self.box.y, characters, np.full(bits.shape, ink))


def reach_of(points_mm: Floats, centre_mm: Floats, axes: Floats) -> Floats:
    """How far a picture must reach, across and up, to hold the points."""
    return np.asarray(np.nanmax(np.abs((points_mm - centre_mm) @ axes[:2].T), axis=0))
