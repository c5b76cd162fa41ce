"""Gives an experiment's recordings after ablation the responses that it had before."""

from dataclasses import replace
from functools import cached_property

from eprig.device.measure import pooling
from eprig.device.measure.catalogue import TED, TedOptions
from eprig.device.measure.earlier import EarlierResponses
from eprig.device.measure.groups import RecordingGroup, before_and_after
from eprig.device.measure.metrics import ted
from eprig.device.measure.recorded import RecordedSignals
from eprig.device.measure.selection import Choice, Selection
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import InputError

_MOST_RECORDINGS = 5  # the last before ablation
_LEARNT_FROM_S = 20.0  # at the end of each


class Unablated:
    """An experiment as it was before ablation. Nothing is read until it is needed."""

    def __init__(self, experiment: Experiment | None, choice: Choice) -> None:
        self._experiment, self._choice = experiment, choice

    def inform(self, selection: Selection) -> Selection:
        """The selection, with the earlier responses if it comes after all of them."""
        signals, before = selection.signals, self._before.recordings
        if not (before and isinstance(signals, RecordedSignals)):
            return selection
        if signals.first_sample <= max(each.first_sample for each in before):
            return selection
        return replace(selection, earlier=self._responses)

    @cached_property
    def _before(self) -> RecordingGroup:
        try:
            return before_and_after(self._experiment)[0] if self._experiment else RecordingGroup(())
        except InputError:
            return RecordingGroup(())

    @cached_property
    def _responses(self) -> EarlierResponses:
        earlier = EarlierResponses()
        for each in pooling.paced_selections(self._before, TED, self._choice)[-_MOST_RECORDINGS:]:
            start = max(each.start, each.stimuli[-1] - round(_LEARNT_FROM_S * each.rate_hz))
            ted.measure(replace(each, start=start, earlier=earlier), TedOptions())
        earlier.freeze()
        return earlier
