"""The text protocol of the StimJim's pulser firmware."""

import re
from dataclasses import dataclass

from eprig.hal.codecs.even_train import period_us
from eprig.hal.errors import InputError
from eprig.hal.instruments import Train

VOLTAGE, CURRENT = 0, 1
MOST_UA = 3300  # beyond it the value wraps round, and the polarity with it
SYNC_MV = 3300
SHORTEST_STAGE_US = 20
LONGEST_PULSE_US = 40_000  # no stop is heard during a pulse
LONGEST_PERIOD_US = 60_000_000
LONGEST_TRAIN_US = 2**32 - 1
START = b"T0\n"
# The first line feed ends any half-sent line.
SAFE_STATE = b"\nT-1\nU-1\nR0,-1\nR1,-1\nM0,3\nM1,3\n"
_SAFE_REPLIES = (
    b"Forcing T train to stop",
    b"Forcing U train to stop",
    b"Set channel 0 to mode 3",
    b"Set channel 1 to mode 3",
)
_SUMMARY = re.compile(rb"Train complete\.[^\n]*\n[^\n]*\n[^\n]*\n(?:Stage[^\n]*\n)*")
_STAGE = re.compile(rb"(\d+) usec +(-?\d+)(?:mV|uA) +(-?\d+)(?:mV|uA)")


@dataclass(frozen=True)
class Program:
    modes: tuple[int, ...]
    period_us: int
    duration_us: int
    stages: tuple[tuple[int, ...], ...]  # the two outputs' amplitudes, then microseconds

    @property
    def last_pulse_ends_us(self) -> int:
        """When the last pulse ends, from the start of the train.

        A pulse begins at each period that is short of the duration, and is never cut.
        """
        last_onset_us = (self.duration_us - 1) // self.period_us * self.period_us
        return last_onset_us + sum(stage[-1] for stage in self.stages)


def plan(train: Train, output: int) -> Program:
    """The train as the StimJim holds it, or `InputError`.

    The other output marks each pulse, since the marker connector marks only whole trains.
    """
    period = period_us(train, "StimJim")
    current_ua, width_us = round(train.current_ma * 1000), round(train.width_ms * 1000)
    if not 0.001 <= abs(train.current_ma) <= MOST_UA / 1000:
        raise InputError(
            f"The StimJim cannot give {train.current_ma:g} mA.",
            f"Use 0.001 to {MOST_UA / 1000:g} mA.",
        )
    phases_ua = (current_ua, -current_ua) if train.biphasic else (current_ua,)
    pulse_us = width_us * len(phases_ua)
    if width_us < SHORTEST_STAGE_US or pulse_us > min(LONGEST_PULSE_US, period / 2):
        raise InputError(
            f"The StimJim cannot give pulses of {train.pulse_ms:g} ms in this train.",
            f"Use {SHORTEST_STAGE_US / 1000:g} to {LONGEST_PULSE_US / 1000:g} ms, and at most "
            "half the cycle.",
        )
    duration_us = len(train.onsets_ms) * period - period // 2
    if period > LONGEST_PERIOD_US or duration_us > LONGEST_TRAIN_US:
        raise InputError(
            "The StimJim cannot time so slow or so long a train.",
            "Keep the cycle within 60 s, and the train within 71 minutes.",
        )
    order = -1 if output else 1
    stages = tuple((*(ua, SYNC_MV)[::order], width_us) for ua in phases_ua)
    return Program((CURRENT, VOLTAGE)[::order], period, duration_us, stages)


def define(program: Program) -> bytes:
    groups = [(0, *program.modes, program.period_us, program.duration_us), *program.stages]
    return f"S{';'.join(','.join(map(str, group)) for group in groups)}\n".encode()


def ask_listing(index: int) -> bytes:
    return b"S%d\n" % index


def find_listing(received: bytes, index: int) -> Program | None:
    found = re.search(
        rb"PulseTrain\[%d\]\s+mode\[ch0\]: (\d).*\s+mode\[ch1\]: (\d).*\s+period: +(\d+) usec.*\s+"
        rb"duration: +(\d+) usec([\s\S]*?)-{34}\r\n\r\n" % index,
        _without_summaries(received),
    )
    if not found:
        return None
    first, second, period, duration = map(int, found.groups()[:4])
    stages = tuple((int(a0), int(a1), int(us)) for us, a0, a1 in _STAGE.findall(found[5]))
    return Program((first, second), period, duration, stages)


def confirms_safe_state(received: bytes) -> bool:
    text = _without_summaries(received)
    return all(reply in text for reply in _SAFE_REPLIES)


def refuses_stops(received: bytes) -> bool:
    """Whether this is firmware too old to stop a train.

    The firmware of 2019 takes both stops for trains that it lacks, and lists only ten.
    """
    return received.count(b"Invalid PulseTrain index.") >= 2


def confirms_start(received: bytes) -> bool:
    return b"Started T train with parameters of PulseTrain 0\r\n" in _without_summaries(received)


def _without_summaries(received: bytes) -> bytes:
    """Remove the summaries of finished trains.

    An interrupt prints them, so one can land in the middle of any reply.
    """
    return _SUMMARY.sub(b"", received)
