"""The chosen channel's activations, for the scope to mark in place of the captured beats."""

from contextlib import suppress

import numpy as np

from eprig.tui.console.views.sources.source import NotHeld
from eprig.tui.console.views.state import SharedState

RENEW_S = 1.0
CONTEXT_S = 2.0
ARTEFACT_S = 0.02


class ActivationMarks:
    """Finds the activations in the scope's span.

    It works on whole seconds, so a sweeping scope runs it once a second.
    """

    def __init__(self, shared: SharedState) -> None:
        self._shared = shared
        self._found: tuple[object, list[int]] = None, []

    def activations(self, start: int, stop: int, chosen: int) -> dict[int, list[int]]:
        """As `ViewSource.activations`."""
        source = self._shared.source
        if source.channels[chosen].is_sync:
            return {}
        step = max(round(RENEW_S * source.rate_hz), 1)
        last = min(
            (stop // step + 1) * step, source.end // step * step if source.live else source.end
        )
        first = max(
            last - ((stop - start) // step + 2) * step - round(CONTEXT_S * source.rate_hz), 0
        )
        if (wanted := (first, last, chosen, self._shared.reference, source.sync)) != self._found[0]:
            recorded_spans = [
                (max(first, each.start), min(last, each.stop)) for each in source.recorded_spans
            ]
            marks = []
            for span in [(first, last)] if source.live else recorded_spans:
                with suppress(NotHeld):  # the scope says so itself
                    marks += self._detect(*span, chosen)
            self._found = wanted, marks
        return {chosen: self._found[1]}

    def _detect(self, start: int, stop: int, channel: int) -> list[int]:
        from eprig.analysis.activations.detector import detect_activations
        from eprig.tui.console.views.sources import signals

        source, reference = self._shared.source, self._shared.reference
        if signals.is_short(source, start, stop):
            return []
        signal = signals.millivolts(source, start, stop, [channel])[:, 0]
        if reference is not None and reference != channel:
            ventricular = signals.millivolts(source, start, stop, [reference])[:, 0]
            signal, _ = signals.cancelled(signal, ventricular, source.rate_hz)
        times_s = detect_activations(signal, source.rate_hz).times_s
        stimuli, reach = np.array(source.stimuli(start, stop)), ARTEFACT_S * source.rate_hz
        samples = (start + round(time_s * source.rate_hz) for time_s in times_s)
        return [sample for sample in samples if not (np.abs(stimuli - sample) <= reach).any()]
