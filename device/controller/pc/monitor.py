"""Watches the PC itself: battery, mains and disk space."""

import math
import shutil
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from eprig.device.controller.pc.power_supply import Power, read_power
from eprig.device.controller.pc.sleep_lock import SleepLock
from eprig.device.rig.rig_file import PcLimits
from eprig.hal.safety.rulebook import Rulebook
from eprig.hal.safety.state import Finding

POLL_S = 1.0
EMPTY_READINGS = 3  # a gauge can read 0 for a moment, which must not end the experiment
WARN_AGAIN_AFTER_S = 60.0  # a value that hovers at its limit warns once


@dataclass(frozen=True, kw_only=True)
class PcState(Power):
    disk_free_mb: float | None


OUTPUT_RULES: Rulebook[PcState, PcLimits] = Rulebook()  # refuse any output, and trip one that is on
BURN_RULES: Rulebook[PcState, PcLimits, float] = Rulebook()  # refuse a burn of that many seconds
WARNINGS: Rulebook[PcState, PcLimits] = Rulebook()


@OUTPUT_RULES.rule("Unplug the charger.")
def on_mains(pc: PcState, limits: PcLimits) -> str | None:
    refused = pc.on_mains and limits.refuse_on_mains
    return "The PC is on mains power, where this rig allows no output." if refused else None


@OUTPUT_RULES.rule("Charge or change the battery.")
def battery_empty(pc: PcState, limits: PcLimits) -> str | None:
    return _battery_below(pc, limits.battery_shutdown_percent)


@BURN_RULES.rule("Charge or change the battery.")
def battery_reserve(pc: PcState, limits: PcLimits, duration_s: float) -> str | None:
    needed_s = duration_s + limits.battery_reserve_s
    if pc.battery_left_s is not None and pc.battery_left_s < needed_s:
        return (
            f"The battery has {pc.battery_left_s / 60:.0f} min left, and the burn and the "
            f"reserve need {needed_s / 60:.0f} min."
        )
    return _battery_below(pc, limits.battery_reserve_percent)


@WARNINGS.rule("Plan to finish, or change the battery.")
def battery_low(pc: PcState, limits: PcLimits) -> str | None:
    if pc.battery_left_s is not None and pc.battery_left_s < limits.battery_reserve_s:
        return f"The battery has {pc.battery_left_s / 60:.0f} min left."
    return _battery_below(pc, limits.battery_warn_percent)


@WARNINGS.rule("Free some space.")
def disk_low(pc: PcState, limits: PcLimits) -> str | None:
    if pc.disk_free_mb is not None and pc.disk_free_mb < limits.disk_warn_mb:
        return f"The disk has {pc.disk_free_mb:.0f} MB left."
    return None


def too_empty_to_run(power: Power, limits: PcLimits) -> str | None:
    return _battery_below(power, limits.battery_shutdown_percent)


def _battery_below(power: Power, percent: float) -> str | None:
    left = power.battery_percent
    if power.battery_draining and left is not None and left <= percent:
        return f"The battery is down to {left:.0f}%."
    return None


def _free_mb(folder: Path) -> float | None:
    try:
        return shutil.disk_usage(folder).free / 1e6
    except OSError:
        return None


class PcMonitor:
    """The battery and the disk each have a thread, since either can take long to answer."""

    def __init__(
        self,
        limits: PcLimits,
        data: Callable[[], Path],
        warn: Callable[[Finding], None],
        on_battery_empty: Callable[[], None],
    ) -> None:
        self._limits = limits
        self._data = data
        self._warn = warn
        self._on_battery_empty = on_battery_empty
        self._power = read_power(Path(limits.power_supplies))
        self._free_mb = _free_mb(data())
        self._sleep_lock = SleepLock()
        self._closing = threading.Event()
        threading.Thread(target=self._watch_power, name="battery", daemon=True).start()
        threading.Thread(target=self._watch_disk, name="disk space", daemon=True).start()

    @property
    def state(self) -> PcState:
        return PcState(**vars(self._power), disk_free_mb=self._free_mb)

    @property
    def sleep_inhibited(self) -> bool:
        return self._sleep_lock.failure is None

    @property
    def warnings(self) -> list[str]:
        found = [f"{w.message} {w.remedy}" for w in WARNINGS.findings(self.state, self._limits)]
        if failure := self._sleep_lock.failure:
            found.append(f"{failure} Turn off suspend, and keep the lid open.")
        return found

    def close(self) -> None:
        self._closing.set()
        self._sleep_lock.close()

    def _watch_disk(self) -> None:
        while not self._closing.wait(POLL_S):
            self._free_mb = _free_mb(self._data())

    def _watch_power(self) -> None:
        found_at: dict[str, float] = {}
        empty_readings = 0
        while not self._closing.wait(POLL_S):
            self._power = read_power(Path(self._limits.power_supplies))
            now = time.monotonic()
            for finding in WARNINGS.findings(self.state, self._limits):
                if now - found_at.get(finding.cause, -math.inf) > WARN_AGAIN_AFTER_S:
                    self._warn(finding)
                found_at[finding.cause] = now
            message = too_empty_to_run(self._power, self._limits)
            empty_readings = empty_readings + 1 if message else 0
            if empty_readings == EMPTY_READINGS:
                self._warn(Finding("battery_empty", f"{message} Closing the files while it lasts."))
                self._on_battery_empty()
                return
