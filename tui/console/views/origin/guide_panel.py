"""The Guide page: where the catheter's tip is, seen from the target."""

import time
from dataclasses import dataclass, field

import numpy as np

from eprig.device.client.replies import GuidanceReading, GuidanceReply, StoredTarget
from eprig.device.measure.views.origin import AIM_MM
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.drawing.chart import heading
from eprig.tui.console.views.origin.projection import Camera, Projection

FRESH_S = 2.0
REACHES_MM = (3, 6, 12, 25, 50, 100, 200, 400)
TRAIL = 8
STEADY_BEATS = 3  # one alone can come within the aim by noise
# For each axis, the word and the key for a positive move, and those for a negative one.
WAYS = (
    (("left", "→"), ("right", "←")),
    (("front", "f"), ("back", "b")),
    (("up", "↑"), ("down", "↓")),
)
WORDS_COLUMNS = 28
NO_TARGET = "There is no target yet. Press Enter on the Trajectory page to store its dipole as one."


@dataclass(frozen=True)
class GuideReadings:
    """The controller's answer to `guidance`, and the rig's newest sample."""

    reply: GuidanceReply
    now: int
    rate_hz: float
    heard_at: float = field(default_factory=time.monotonic)

    @property
    def located(self) -> list[GuidanceReading]:
        return [each for each in self.reply["readings"] if each["reason"] is None]

    def age_s(self, reading: GuidanceReading) -> float:
        when_heard_s = max(self.now - reading["sample"], 0) / self.rate_hz
        return float(when_heard_s + time.monotonic() - self.heard_at)

    def caption(self) -> str:
        if (target := self.reply["target"]) is None:
            return ""
        how = "as suggested" if target["suggested"] else "as chosen"
        return f"target of {target['time_s']:.3f} s, {how}"

    @property
    def is_current(self) -> bool:
        """Whether the last paced beat gave a reading, and was recent."""
        last = self.reply["readings"][-1:]
        return bool(last) and last[0]["reason"] is None and self.age_s(last[0]) <= FRESH_S


def draw_guide(canvas: Canvas, box: Box, guide: GuideReadings, camera: Camera, keyed: bool) -> None:
    """Draws the Guide page. It is `keyed` if keys move the catheter."""
    if (target := guide.reply["target"]) is None:
        canvas.paragraph(box.below(1), NO_TARGET, Ink.PLAIN)
        return
    rows = canvas.paragraph(box._replace(height=2), *_verdict(guide, target))
    box = box.below(max(rows, 2))
    pictures = box._replace(width=max(box.width - WORDS_COLUMNS, 0))
    square = Camera(camera.turn_deg, 90 if abs(camera.tilt_deg) <= 60 else 0, camera.zoom_steps)
    for place, each in zip(pictures.columns(1, 1), (camera, square), strict=True):
        _picture(canvas, place, guide, target, each)
    words = Box(box.x + pictures.width, box.y, box.width - pictures.width, box.height)
    _figures(canvas, words, guide, keyed)


def _verdict(guide: GuideReadings, target: StoredTarget) -> tuple[str, Ink]:
    readings = guide.reply["readings"]
    if not readings or guide.age_s(readings[-1]) > FRESH_S:
        rate = f", at {target['pacing_rate_hz']:g} Hz" if target["pacing_rate_hz"] else ""
        return f"No paced beat now. Pace from the catheter's tip with p{rate}.", Ink.MARK
    if reason := (last := readings[-1])["reason"]:
        return f"The last stimulus gave no reading: {reason.rstrip('.')}.", Ink.MARK
    if last["warning"]:
        return last["warning"], Ink.MARK
    if sum(map(_is_on_target, readings[-STEADY_BEATS:])) == STEADY_BEATS:
        words = f"The last {STEADY_BEATS} beats read within {AIM_MM:g} mm of the target."
        return words, Ink.GOOD
    return f"Move the tip, in mm: {last['direction']}.", Ink.STRONG


def _is_on_target(reading: GuidanceReading) -> bool:
    distance_mm = reading["distance_mm"]
    if reading["reason"] or reading["warning"] or distance_mm is None:
        return False
    return distance_mm <= AIM_MM


def _picture(
    canvas: Canvas, box: Box, guide: GuideReadings, target: StoredTarget, camera: Camera
) -> None:
    located = guide.located[-TRAIL:]
    # The furthest of a few beats, so that the scale does not flicker.
    far_mm = 1.15 * max((each["distance_mm"] or 0 for each in located[-3:]), default=20)
    reach_mm = next((each for each in REACHES_MM if each >= far_mm), far_mm) / camera.zoom
    heading(canvas, box, "", "", str(camera))
    projection, middle = (
        Projection(canvas, box.below(1), camera.axes(), [0, 0, 0], reach_mm),
        np.zeros(3),
    )
    projection.compass()
    projection.ruler(box.below(box.height - 1))
    projection.ellipsoid(middle, np.eye(3) * AIM_MM**2, Ink.GOOD)
    if moment := target["moment_ma_mm"]:
        projection.arrow(middle, moment, 0.45, Ink.GOOD)
    if located:
        tips, current = -np.array([each["offset_mm"] for each in located]), guide.is_current
        projection.points(tips, Ink.QUIET if current else Ink.STALE)
        if moment := located[-1]["moment_ma_mm"]:
            projection.arrow(tips[-1], moment, 0.45, Ink.MARK if current else Ink.STALE)
    projection.mark(middle, "+", Ink.STRONG)
    if located:
        mark, ink = ("●", Ink.MARK) if current else ("?", Ink.STALE)
        projection.mark(tips[-1], mark, ink)


def _figures(canvas: Canvas, box: Box, guide: GuideReadings, keyed: bool) -> None:
    if not guide.located:
        heading(canvas, box, "Distance", "--", "no reading yet")
        return
    last, current = guide.located[-1], guide.is_current
    distance, ink = f"{last['distance_mm']:.1f} mm", Ink.PLAIN if current else Ink.STALE
    heading(canvas, box, "Distance", distance if current else "--", "")
    if not current:
        age = f" OLD: {distance}, {guide.age_s(last):.0f} s ago "
        canvas.line(box.below(1), (age, Ink.CAUTION))
    lines = []
    for title, mm, ways in zip(("Move", "", ""), last["offset_mm"] or (), WAYS, strict=True):
        way, key = ways[1] if mm < 0 else ways[0]
        line = f"{title:<12}{abs(mm):4.1f} mm {way:<6}"
        lines.append(line + key if keyed and current else line)
    angle = "  --" if last["angle_deg"] is None else f"{last['angle_deg']:4.0f} degrees"
    lines += ["", f"Angle       {angle}", f"Uncertainty {last['uncertainty_mm']:4.1f} mm"]
    lines += [f"RNMSE       {last['rnmse']:4.2f}", f"Mismatch    {last['mismatch']:4.2f}"]
    for row, line in enumerate(lines, 2):
        canvas.line(box.below(row), (line, ink))
    legend = box.below(len(lines) + 3)
    canvas.line(legend, ("● tip  ", Ink.MARK), (f"+ target, {AIM_MM:g} mm ring", Ink.GOOD))
