"""The chosen channel's activations, for the scope to mark in place of the captured beats."""

from contextlib import suppress

from eprig.tui.console.views.sources.source import NotHeld
from eprig.tui.console.views.state import SharedState

RENEW_S = 1.0
CONTEXT_S = 2.0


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
        span, reference = self._in_whole_seconds(start, stop), self._shared.reference
        if (wanted := (span, chosen, reference, source.sync)) != self._found[0]:
            self._found = wanted, self._detect(span, chosen, reference)
        return {chosen: self._found[1]}

    def _in_whole_seconds(self, start: int, stop: int) -> tuple[int, int]:
        """A span that holds this one, with enough before it for the detector to settle."""
        source = self._shared.source
        step = max(round(RENEW_S * source.rate_hz), 1)
        end = source.end // step * step if source.live else source.end
        last = min((stop // step + 1) * step, end)
        length = ((stop - start) // step + 2) * step + round(CONTEXT_S * source.rate_hz)
        return max(last - length, 0), last

    def _detect(self, span: tuple[int, int], channel: int, reference: int | None) -> list[int]:
        from eprig.device.measure.views.rhythm import activation_samples
        from eprig.tui.console.views.sources.signals import SourceSignals

        source, parts = self._shared.source, [span]
        if not source.live:
            parts = [(max(span[0], r.start), min(span[1], r.stop)) for r in source.recorded_spans]
        signals, samples = SourceSignals(source), []
        for part in parts:
            with suppress(NotHeld):  # the scope says so itself
                samples += activation_samples(signals, part, channel, reference)
        return samples
