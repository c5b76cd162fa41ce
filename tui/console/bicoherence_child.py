"""The process in which the console works out bicoherence. It ends when its input closes.

In come a line of JSON and then each channel as 32-bit floats. Out go lines of JSON: `share` as the
work advances, then `result` or `error`.
"""

import json
import os
import sys
import threading
from collections import Counter
from dataclasses import asdict
from typing import Any

from eprig.device.measure.cores import lower_thread_priority

LISTED_PAIRS = 60


def main() -> None:
    lower_thread_priority()  # threads started later inherit it
    order = json.loads(sys.stdin.buffer.readline())
    size = 4 * order["samples"]
    raw = [sys.stdin.buffer.read(size) for _ in range(order["channels"])]
    if len(raw[-1]) < size:
        return
    threading.Thread(target=_end_with_input, daemon=True).start()
    try:
        _tell(result=_measure(raw, order["rate_hz"], order["options"]))
    except (ValueError, MemoryError) as error:
        _tell(error=str(error) or "there is not enough memory")


def _end_with_input() -> None:
    os.read(0, 1)
    os._exit(1)


def _tell(**message: object) -> None:
    print(json.dumps(message), flush=True)


def _measure(raw: list[bytes], rate_hz: float, options: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from eprig.analysis.bicoherence.pairs import cross_bicoherence
    from eprig.analysis.signals.screening import reasons_to_leave_out, usual_quality

    signals = [np.frombuffer(each, "<f4") for each in raw]
    unfit = reasons_to_leave_out([usual_quality(s, rate_hz) for s in signals], keep_noisy=False)
    found = cross_bicoherence(
        (each * np.nan if why else each for each, why in zip(signals, unfit, strict=True)),
        rate_hz,
        progress=lambda share: _tell(share=share),
        **options,
    )
    whole = found.whole
    linked = {frozenset((peak.a, peak.b)) for peak in whole.coupled}
    partners = Counter(channel for pair in linked for channel in pair)
    strongest = sorted(whole.pairs, key=lambda peak: (not peak.coupled, -peak.strength))
    return {
        "reason": whole.reason,
        "organization_index": whole.organization_index,
        "harmonic_organization_index": whole.harmonic_organization_index,
        "dominant_hz": whole.dominant_hz,
        "counts": whole.counts,
        "partners": [partners[channel] for channel in range(len(signals))],
        "pairs": [asdict(peak) for peak in strongest[:LISTED_PAIRS]],
        "left_out": [why or defect for why, defect in zip(unfit, whole.left_out, strict=True)],
        "notes": found.notes,
    }


if __name__ == "__main__":
    main()
