"""Runs the streaming detector on a group of channels, and keeps what it has lately found."""

from bisect import bisect_left
from collections import deque

from eprig.analysis.activations.detector import Activation, ActivationStream
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.species import Profile
from eprig.device.client.replies import (
    LiveActivations,
)
from eprig.device.controller.live.stimulus_log import StimulusLog
from eprig.device.measure.catalogue import ActivationOptions, Lead
from eprig.device.measure.metrics.activations import detector_settings

MOST_KEPT = 200  # for each channel
ARTEFACT_S = 0.02  # a deflection this near a stimulus is taken for its artefact


class ActivationFollower:
    def __init__(
        self, rate_hz: float, channels: int, lead: Lead, profile: Profile, stimuli: StimulusLog
    ) -> None:
        self._rate_hz = rate_hz
        self._settings = detector_settings(ActivationOptions(lead=lead), profile)
        self._artefact_s = ARTEFACT_S * profile.time_scale
        self._stimuli = stimuli
        self._stream: ActivationStream | None = None
        self._origin = self._next = 0
        self._unbroken = [False] * channels  # whether nothing was missed since the last one kept
        self._kept: list[deque[tuple[int, bool]]] = [
            deque(maxlen=MOST_KEPT) for _ in range(channels)
        ]

    def push(self, start: int, values: Floats) -> None:
        """If samples were left out before these, the detector starts afresh."""
        if self._stream and start != self._next:
            self._keep(self._stream.finish())
            self._stream = None
        if self._stream is None:
            self._stream = ActivationStream(self._rate_hz, len(self._kept), settings=self._settings)
            self._origin = start
        self._next = start + len(values)
        self._keep(self._stream.push(values))

    def since(self, column: int, first: int) -> LiveActivations:
        """For any thread. An interval is None if something may have been missed in it."""
        samples, intervals_ms, last = [], [], None
        for sample, unbroken in self._kept[column].copy():
            if sample >= first:
                known = unbroken and last is not None
                samples.append(sample)
                intervals_ms.append(
                    1000 * (sample - (last or 0)) / self._rate_hz if known else None
                )
            last = sample
        return {"samples": samples, "intervals_ms": intervals_ms}

    def _keep(self, found: list[list[Activation]]) -> None:
        if not (firsts_s := [each[0].time_s for each in found if each]):
            return
        reach = round(self._artefact_s * self._rate_hz)
        stimuli = self._stimuli.between(self._sample(min(firsts_s)) - reach)
        for column, activations in enumerate(found):
            for time_s, interval_ms in activations:
                sample = self._sample(time_s)
                self._unbroken[column] &= interval_ms is not None
                nearest = bisect_left(stimuli, sample - reach)
                if nearest == len(stimuli) or stimuli[nearest] > sample + reach:
                    self._kept[column].append((sample, self._unbroken[column]))
                    self._unbroken[column] = True

    def _sample(self, time_s: float) -> int:
        return self._origin + round(time_s * self._rate_hz)
