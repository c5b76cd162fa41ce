"""Watches the PC itself: battery, mains and disk space."""

import shutil
import subprocess
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from eprig.device.rig import PcLimits
from eprig.hal.safety.rulebook import Rulebook
from eprig.hal.safety.state import Finding

POLL_S = 1.0


@dataclass(frozen=True)
class PcState:
    """A value is None where the PC does not tell."""

    on_mains: bool
    battery_percent: float | None
    battery_left_s: float | None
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
    if not pc.on_mains and pc.battery_left_s is not None and pc.battery_left_s < needed_s:
        return (
            f"The battery has {pc.battery_left_s / 60:.0f} min left, and the burn and the "
            f"reserve need {needed_s / 60:.0f} min."
        )
    return _battery_below(pc, limits.battery_reserve_percent)


@WARNINGS.rule("Plan to finish, or change the battery.")
def battery_low(pc: PcState, limits: PcLimits) -> str | None:
    return _battery_below(pc, limits.battery_warn_percent)


@WARNINGS.rule("Free some space.")
def disk_low(pc: PcState, limits: PcLimits) -> str | None:
    if pc.disk_free_mb is not None and pc.disk_free_mb < limits.disk_warn_mb:
        return f"The disk has {pc.disk_free_mb:.0f} MB left."
    return None


def _battery_below(pc: PcState, percent: float) -> str | None:
    if not pc.on_mains and pc.battery_percent is not None and pc.battery_percent <= percent:
        return f"The battery is down to {pc.battery_percent:.0f}%."
    return None


def read_pc(power_supplies: Path, data: Path) -> PcState:
    supplies = list(_supplies(power_supplies))
    batteries = [s for s in supplies if s.get("TYPE") == "Battery" and s.get("SCOPE") != "Device"]
    plugged_in = any(s.get("ONLINE") == "1" for s in supplies if s.get("TYPE") != "Battery")
    charging = any(battery.get("STATUS") == "Charging" for battery in batteries)
    percent = left_s = None
    # A battery counts in energy and power, or else in charge and current.
    for amount, flow in (("ENERGY", "POWER_NOW"), ("CHARGE", "CURRENT_NOW")):
        now, full = _total(batteries, f"{amount}_NOW"), _total(batteries, f"{amount}_FULL")
        if percent is None and full:
            percent, drain = 100 * now / full, _total(batteries, flow)
            left_s = 3600 * now / drain if drain and not (plugged_in or charging) else None
    if percent is None and (gauged := [battery for battery in batteries if "CAPACITY" in battery]):
        percent = _total(gauged, "CAPACITY") / len(gauged)
    try:
        free_mb: float | None = shutil.disk_usage(data).free / 1e6
    except OSError:
        free_mb = None
    return PcState(plugged_in or charging or not batteries, percent, left_s, free_mb)


def _supplies(folder: Path) -> Iterator[dict[str, str]]:
    for supply in folder.glob("*"):
        try:
            lines = (supply / "uevent").read_text().splitlines()
            kind = (supply / "type").read_text().strip()
        except OSError:
            continue
        pairs = (line.removeprefix("POWER_SUPPLY_").partition("=") for line in lines)
        yield {key: value for key, _, value in pairs} | {"TYPE": kind}


def _total(supplies: list[dict[str, str]], key: str) -> float:
    # Some batteries report their drain as negative.
    texts = (supply.get(key, "").removeprefix("-") for supply in supplies)
    return sum(int(text) for text in texts if text.isdigit())


class PcMonitor:
    """Reads on its own thread, since a battery or a disk can take long to answer."""

    def __init__(
        self,
        limits: PcLimits,
        data: Path,
        warn: Callable[[Finding], None],
        on_battery_empty: Callable[[], None],
    ) -> None:
        self._limits = limits
        self._data = data
        self._warn = warn
        self._on_battery_empty = on_battery_empty
        self.state = read_pc(Path(limits.power_supplies), data)
        self._inhibitor = _inhibit_sleep()
        self._closing = threading.Event()
        threading.Thread(target=self._run, name="pc", daemon=True).start()

    @property
    def sleep_inhibited(self) -> bool:
        return self._inhibitor is not None and self._inhibitor.poll() is None

    def close(self) -> None:
        self._closing.set()
        if self._inhibitor:
            self._inhibitor.communicate()

    def _run(self) -> None:
        warned: set[str] = set()
        while not self._closing.wait(POLL_S):
            self.state = read_pc(Path(self._limits.power_supplies), self._data)
            findings = WARNINGS.findings(self.state, self._limits)
            for finding in findings:
                if finding.cause not in warned:
                    self._warn(finding)
            warned = {finding.cause for finding in findings}
            if message := _battery_below(self.state, self._limits.battery_shutdown_percent):
                self._warn(Finding("battery_empty", f"{message} Closing the files while it lasts."))
                self._on_battery_empty()
                return


def _inhibit_sleep() -> subprocess.Popen[bytes] | None:
    """The lock is held by a `cat` of our pipe, so it ends with us however we end."""
    if (program := shutil.which("systemd-inhibit")) is None:
        return None
    reasons = ["--what=sleep:idle:handle-lid-switch", "--who=eprig", "--why=An experiment is on"]
    return subprocess.Popen(
        [program, *reasons, "cat"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
