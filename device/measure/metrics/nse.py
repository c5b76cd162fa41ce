"""The new spectral estimator: a spectrum for each window, and how the continuous one varies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eprig.analysis.frequency.nse.estimator import (
    MEASURES,
    NseCourse,
    NseResult,
    continuous_nse,
    static_nse,
)
from eprig.analysis.signals.checks import Floats, require_positive
from eprig.analysis.signals.species import DEFAULT, Profile
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import NseOptions
from eprig.device.measure.fitness import left_out_doubts, unfit_channels
from eprig.device.measure.result import ChannelResult, Measurement, Row, commonest, labelled
from eprig.device.measure.selection import Selection

_SEARCH_SHARES = (0.15, 0.75)  # of the top of a species' DF band
_WINDOW_S = 8.0
_COURSE_POINTS = 200


@dataclass(frozen=True)
class WindowValues:
    start_s: float
    df_hz: float | None
    da: float | None
    mp: float | None
    sp: float | None
    reason: str | None


@dataclass(frozen=True)
class MeanSpectrum:
    frequencies_hz: tuple[float, ...]
    height: tuple[float, ...]


@dataclass(frozen=True)
class Variability:
    """The mean and SD of one measure over every sample, and its thinned course."""

    mean: float | None
    sd: float | None
    values: tuple[float, ...]


@dataclass(frozen=True)
class ContinuousValues:
    reason: str | None
    times_s: tuple[float, ...]
    df_hz: Variability
    da: Variability
    mp: Variability
    sp: Variability


@dataclass(frozen=True, kw_only=True)
class NseChannel(ChannelResult):
    df_hz: float | None = None
    da: float | None = None
    mp: float | None = None
    sp: float | None = None
    source: str | None = None
    windows: tuple[WindowValues, ...] = ()
    spectrum: MeanSpectrum | None = None
    continuous: ContinuousValues | None = None


@dataclass(frozen=True, kw_only=True)
class NseMeasurement(Measurement):
    method: str
    channels: tuple[NseChannel, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            row = {"channel": label} | {key: getattr(channel, key) for key in MEASURES}
            for key in MEASURES:
                varying = getattr(channel.continuous, key, Variability(None, None, ()))
                row |= {f"mean_{key}": varying.mean, f"sd_{key}": varying.sd}
            yield row | {"source": channel.source, "reason": channel.reason}


def species_settings(profile: Profile) -> dict[str, Any]:
    """The published search band suits a human atrium. A quicker heart's lies higher."""
    settings: dict[str, Any] = {"band_hz": profile.band_hz, "lowpass_hz": profile.lowpass_hz}
    if (top_hz := profile.search_hz[1]) > DEFAULT.search_hz[1]:
        settings["search_hz"] = tuple(share * top_hz for share in _SEARCH_SHARES)
    return settings


class _Follower:
    """Gathers one channel's spectra part by part. It keeps sums, not every sample's values."""

    def __init__(self, options: NseOptions, whole: Selection) -> None:
        self._settings: dict[str, Any] = {"window_s": _WINDOW_S} | species_settings(whole.profile)
        self._settings |= options.given("method", "source", "window_s", "search_hz")
        self._continuous = not options.static
        self._whole = whole
        self._static: list[NseResult] = []
        self._thinned: list[Floats] = []  # rows of times, then each of `MEASURES`
        self._moments: list[tuple[int, Floats, Floats]] = []  # count, means, variances
        self._reasons: list[str | None] = []

    def add(self, part: Selection, signal: Floats) -> None:
        found = static_nse(signal, part.rate_hz, **self._settings)
        windows = (replace(each, start_s=part.start_s + each.start_s) for each in found.windows)
        self._static.append(replace(found, windows=tuple(windows)))
        if found.reason:
            return
        self._settings |= {"source": found.source}  # every part must rest on the same input
        if self._continuous:
            self._add_course(part, continuous_nse(signal, part.rate_hz, **self._settings))

    def result(self, channel: Channel) -> NseChannel:
        windows = tuple(window for part in self._static for window in part.windows)
        joined = replace(self._static[-1], windows=windows)
        spectrum = None
        if spectra := [each.spectrum for each in windows if not each.reason]:
            mean = np.mean(spectra, axis=0)[::-1]
            spectrum = MeanSpectrum(_floats(joined.frequencies_hz[::-1]), _floats(mean))
        return NseChannel(
            name=channel.name,
            number=channel.number,
            reason=joined.reason,
            df_hz=joined.median("df_hz"),
            da=joined.median("da"),
            mp=joined.median("mp"),
            sp=joined.median("sp"),
            source=joined.source,
            windows=tuple(
                WindowValues(w.start_s, w.df_hz, w.da, w.mp, w.sp, w.reason) for w in windows
            ),
            spectrum=spectrum,
            continuous=self._course() if self._thinned else None,
        )

    def _add_course(self, part: Selection, course: NseCourse) -> None:
        values = np.array([getattr(course, key) for key in MEASURES])
        points = math.ceil(_COURSE_POINTS * part.samples / self._whole.samples)
        rows = np.vstack([part.start_s + course.times_s, values])
        self._thinned.append(rows[:, :: course.times_s.size // points + 1].copy())
        self._reasons.append(course.reason)
        if course.times_s.size:
            self._moments.append((course.times_s.size, values.mean(axis=1), values.var(axis=1)))

    def _course(self) -> ContinuousValues:
        times_s, *courses = np.hstack(self._thinned)
        count = sum(size for size, *_ in self._moments)
        varying = [Variability(None, None, _floats(each)) for each in courses]
        if count > 1:
            mean = np.sum([size * means for size, means, _ in self._moments], axis=0) / count
            squares = [size * (own + (means - mean) ** 2) for size, means, own in self._moments]
            sd = np.sqrt(np.sum(squares, axis=0) / (count - 1))
            varying = [
                replace(each, mean=float(mean[index]), sd=float(sd[index]))
                for index, each in enumerate(varying)
            ]
        reason = None if count else commonest(self._reasons)
        return ContinuousValues(reason, _floats(times_s), *varying)


def measure(selection: Selection, options: NseOptions) -> NseMeasurement:
    require_positive(**options.given("window_s"))
    unfit = unfit_channels(selection)
    followers = {c: _Follower(options, selection) for c in selection.channels if c not in unfit}
    size = max(round((options.window_s or _WINDOW_S) * selection.rate_hz), 1)
    for part in selection.of(followers).parts(size):
        for channel, signal in part.each_channel():
            followers[channel].add(part, signal)
    channels = tuple(
        NseChannel(name=each.name, number=each.number, reason=unfit[each])
        if each in unfit
        else followers[each].result(each)
        for each in selection.channels
    )
    doubts = tuple(left_out_doubts(selection, unfit))
    return NseMeasurement(method=options.method, channels=channels, doubts=doubts)


def _floats(values: Floats) -> tuple[float, ...]:
    return tuple(values.tolist())
