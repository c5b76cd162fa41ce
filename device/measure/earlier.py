"""Each electrode's response to pacing before ablation, against which a far field is told."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from eprig.device.measure.pacing import usual_rate_hz

if TYPE_CHECKING:
    from eprig.analysis.pacing.components import Component

_MOST_RATES = 100  # of one channel; a ramp passes through many


class EarlierResponses:
    """Learns responses until it is frozen, as at the first burn, and from then on recalls them."""

    def __init__(self) -> None:
        self._by_channel: dict[str, dict[float, Component]] = {}
        self._frozen = False

    def freeze(self) -> None:
        self._frozen = True

    def learn(self, channel: str, pacing_rate_hz: float, response: Component) -> None:
        if self._frozen:
            return
        known = self._by_channel.get(channel.casefold(), {})
        # Replaced whole, since the live metrics and a protocol share this from their own threads.
        latest = [*known.items(), (usual_rate_hz(pacing_rate_hz, list(known)), response)]
        self._by_channel[channel.casefold()] = dict(latest[-_MOST_RATES:])

    def recall(self, channel: str, pacing_rate_hz: float) -> Component | None:
        """That at the nearest rate, since fast pacing blunts a response too."""
        known = self._by_channel.get(channel.casefold())
        if not (self._frozen and known):
            return None
        return known[min(known, key=lambda rate_hz: abs(math.log(rate_hz / pacing_rate_hz)))]
