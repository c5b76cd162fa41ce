"""Chooses the range of values that a trace's lane shows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eprig.tui.console.views.drawing.numbers import round_up
from eprig.tui.console.views.scope.window import Window

ARTEFACT_S = 0.02
COARSEST_FLOOR_MV = 0.2  # a range of volts, as a replay has, must not flatten an electrogram
FINEST_OF_FULL_SCALE = 1e-3  # below this, a flat signal's last bits would look like activity


@dataclass(frozen=True)
class LaneScale:
    """The values that a lane shows, in its channel's unit."""

    centre: float
    span: float


class Gains:
    """Each lane's scale: fitted to its signal, unless the operator has fixed it."""

    def __init__(self) -> None:
        self.fixed: dict[int, LaneScale] = {}
        self._fitted: dict[int, LaneScale] = {}
        self._fitted_to: Window | None = None

    @property
    def scales(self) -> dict[int, LaneScale]:
        return self._fitted | self.fixed

    def follow(self, window: Window, sweeping: bool) -> None:
        before, dots = self._fitted_to, window.frame.dots
        if before is None or before.frame != window.frame:
            self._fitted = fit(window, {}, tighten=True)
        elif before is not window:
            wrapped = before.end // dots != window.end // dots
            self._fitted = fit(window, self._fitted, tighten=wrapped or not sweeping)
        self._fitted_to = window

    def step(self, channel: int, step: int) -> None:
        if scale := self.scales.get(channel):
            self.fixed[channel] = stepped(scale, step)

    def free(self, channel: int) -> None:
        """Frees this channel's gain; if that is free already, every channel's."""
        if self.fixed.pop(channel, None) is None:
            self.fixed.clear()
        self._fitted_to = None

    def copy(self, channel: int, others: Iterable[int]) -> None:
        scales = self.scales
        if model := scales.get(channel):
            self.fixed |= {n: LaneScale(scales.get(n, model).centre, model.span) for n in others}


def fit(window: Window, scales: dict[int, LaneScale], tighten: bool) -> dict[int, LaneScale]:
    """Fits each lane's scale to its signal.

    A scale widens as soon as its signal leaves it, but narrows only with `tighten`.
    """
    frame, buckets = window.frame, window.buckets
    # A stimulus artefact would flatten the electrogram, so it may run off the lane.
    artefact = buckets.stimulated.copy()
    for lag in range(1, math.ceil(ARTEFACT_S * frame.source.rate_hz / frame.bucket) + 1):
        artefact[lag:] |= buckets.stimulated[:-lag]
    artefact[:-1] |= buckets.stimulated[1:]
    artefact[-1:] = True  # it may hold a stimulus that is not yet recognised
    between = buckets.extremes if artefact.all() else buckets.extremes[~artefact]
    lows, highs = _ranges(between)
    fitted = {}
    for lane, index in enumerate(frame.channels):
        channel, old = frame.source.channels[index], scales.get(index)
        low, high = lows[lane], highs[lane]
        if channel.is_sync:
            (low,), (high,) = _ranges(buckets.extremes[:, lane : lane + 1])
        finest = channel.full_scale * (0.5 if channel.is_sync else FINEST_OF_FULL_SCALE)
        if channel.unit == "mV" and not channel.is_sync:
            finest = min(finest, COARSEST_FLOOR_MV)
        if low > high:
            fitted[index] = old or LaneScale(0.0, round_up(finest))
            continue
        new = LaneScale((low + high) / 2, round_up(max((high - low) * 1.1, finest)))
        if old is None:
            fitted[index] = new
        elif max(high - old.centre, old.centre - low) > old.span / 2:
            fitted[index] = LaneScale(new.centre, max(new.span, old.span))
        else:
            fitted[index] = new if tighten and new.span < old.span else old
    return fitted


def stepped(scale: LaneScale, step: int) -> LaneScale:
    """The next round span up or down."""
    span = round_up(scale.span * (1.01 if step > 0 else 0.49))
    return LaneScale(scale.centre, min(max(span, 1e-6), 1e9))


def _ranges(extremes: NDArray[np.float32]) -> tuple[list[float], list[float]]:
    finite = np.isfinite(extremes)
    return (
        extremes.min((0, 2), where=finite, initial=np.inf).tolist(),
        extremes.max((0, 2), where=finite, initial=-np.inf).tolist(),
    )
