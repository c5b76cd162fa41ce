"""Reads the batteries and chargers that Linux describes in sysfs."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

Supply = dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Power:
    """A value is None where the PC does not tell."""

    on_mains: bool
    battery_draining: bool  # also on mains, if the charger is too weak
    battery_percent: float | None
    battery_left_s: float | None


def read_power(folder: Path) -> Power:
    # A mouse's battery has the scope "Device", and an empty bay is listed too.
    supplies = [s for s in _supplies(folder) if s.get("SCOPE") != "Device"]
    batteries = [s for s in supplies if s["TYPE"] == "Battery" and s.get("PRESENT") != "0"]
    chargers = [s for s in supplies if s["TYPE"] != "Battery"]
    states = {battery.get("STATUS") for battery in batteries}
    on_mains = (
        not batteries
        or any(_number(charger, "ONLINE") for charger in chargers)
        or "Charging" in states
        or (not chargers and states <= {"Full", "Not charging"})
    )
    draining = not on_mains or "Discharging" in states
    percent, left_s = _gauge(batteries)
    return Power(
        on_mains=on_mains,
        battery_draining=draining,
        battery_percent=percent,
        battery_left_s=left_s if draining else None,
    )


def _gauge(batteries: list[Supply]) -> tuple[float | None, float | None]:
    # A battery counts in energy and power, or else in charge and current.
    for amount, flow in (("ENERGY", "POWER_NOW"), ("CHARGE", "CURRENT_NOW")):
        now, full = _values(batteries, f"{amount}_NOW"), _values(batteries, f"{amount}_FULL")
        stored, capacity, drain = sum(now), sum(full), sum(_values(batteries, flow))
        if len(now) == len(full) == len(batteries) and capacity:
            return 100 * stored / capacity, 3600 * stored / drain if drain else None
    percents = _values(batteries, "CAPACITY")
    left_s = sum(_values(batteries, "TIME_TO_EMPTY_NOW"))
    return sum(percents) / len(percents) if percents else None, left_s or None


def _supplies(folder: Path) -> Iterator[Supply]:
    for supply in folder.glob("*"):
        try:
            # Makers' names and serial numbers can hold any bytes.
            lines = (supply / "uevent").read_text("ascii", "replace").splitlines()
            kind = (supply / "type").read_text("ascii", "replace").strip()
        except OSError:
            continue
        pairs = (line.removeprefix("POWER_SUPPLY_").partition("=") for line in lines)
        yield {key: value for key, _, value in pairs} | {"TYPE": kind}


def _values(supplies: list[Supply], key: str) -> list[int]:
    return [value for supply in supplies if (value := _number(supply, key)) is not None]


def _number(supply: Supply, key: str) -> int | None:
    text = supply.get(key, "").removeprefix("-")  # some batteries report their drain as negative
    return int(text) if text.isdecimal() else None
