"""The rig file: which instruments there are, how they are wired, and the limits."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from eprig.device import toml_file
from eprig.hal.drivers import DRIVERS, driver_class
from eprig.hal.errors import InputError
from eprig.hal.safety.limits import Limits
from eprig.hal.settings import Problem, nearest, positive, read_table, shown, within

FORMAT_VERSION = 1
LOWEST_HZ, HIGHEST_HZ = 100, 100_000
SIMULATED_RIG = Path(__file__).with_name("rigs") / "simulated.toml"


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str
    input: int = within(0)
    role: Literal["near", "far", "sync", "ecg", "other"] = "other"
    gain: float = positive(1.0)

    def __post_init__(self) -> None:
        if not self.name or self.name != self.name.strip() or not self.name.isprintable():
            raise InputError("A channel's `name` must be printable, with no space at either end.")

    @property
    def unit(self) -> str:
        return "V" if self.role == "sync" else "mV"

    def counts_per_unit(self, volts_per_count: float) -> float:
        """For values as at the electrode, ahead of the amplifier."""
        return self.gain / volts_per_count / (1000 if self.unit == "mV" else 1)


@dataclass(frozen=True, kw_only=True)
class Operation:
    allow_yes: bool = False
    unattended: bool = False


@dataclass(frozen=True, kw_only=True)
class PcLimits:
    battery_warn_percent: float = within(0, 100, 25.0)
    battery_reserve_percent: float = within(0, 100, 10.0)
    battery_reserve_s: float = within(0, default=600.0)
    battery_shutdown_percent: float = within(0, 100, 3.0)
    refuse_on_mains: bool = False
    disk_warn_mb: float = within(0, default=1000.0)
    disk_reserve_mb: float = within(0, default=50.0)
    power_supplies: str = "/sys/class/power_supply"


@dataclass(frozen=True, kw_only=True)
class RigFile:
    name: str
    rate_hz: float = within(LOWEST_HZ, HIGHEST_HZ)
    channels: tuple[Channel, ...]
    limits: Limits = field(default_factory=Limits)
    operation: Operation = field(default_factory=Operation)
    pc: PcLimits = field(default_factory=PcLimits)
    # Which keys these hold depends on their `driver`.
    daq: dict[str, Any]
    stimulator: dict[str, Any] | None = None
    rf: dict[str, Any] | None = None
    thermometer: dict[str, Any] | None = None
    pedal: dict[str, Any] | None = None

    @property
    def instruments(self) -> dict[str, dict[str, Any]]:
        return {kind: table for kind in DRIVERS if (table := getattr(self, kind)) is not None}

    def index_of(self, role: str) -> int | None:
        return next((i for i, channel in enumerate(self.channels) if channel.role == role), None)

    def channel_index(self, name: str) -> int:
        names = [channel.name.casefold() for channel in self.channels]
        if name.casefold() not in names:
            known = ", ".join(channel.name for channel in self.channels)
            raise InputError(f"This rig has no channel `{name}`.", f"Choose from {known}.")
        return names.index(name.casefold())


def read_rig_text(path: Path) -> str:
    """Of a rig file, or the one that an experiment was run with."""
    if not path.is_dir():
        return toml_file.read_text(path, "rig file")
    from eprig.device.store.experiment import open_experiment

    return open_experiment(path).rig_text


def parse_rig(text: str, source: str) -> RigFile:
    document = toml_file.parse(text, source, FORMAT_VERSION)
    problems: list[Problem] = []
    rig = read_table(RigFile, document, (), problems)
    drivers = {
        kind: _read_driver(kind, document[kind], problems)
        for kind in DRIVERS
        if isinstance(document.get(kind), dict)
    }
    problems += _wiring_problems(document, drivers.get("daq"))
    if rig is None or problems:
        raise InputError(toml_file.describe(problems, text, source))
    return rig


def _read_driver(kind: str, table: dict[str, Any], problems: list[Problem]) -> Any:
    settings = dict(table)
    name = settings.pop("driver", "")
    name = name if isinstance(name, str) else shown(name)
    if name not in DRIVERS[kind]:
        what = f"There is no {kind} driver `{name}`." if name else "`driver` is missing."
        problems.append(Problem((kind, "driver"), f"{what} {nearest(name, DRIVERS[kind])}"))
        return None
    cls = driver_class(kind, name)
    read = read_table(cls.Settings, settings, (kind,), problems)
    return read and cls(read)


def _wiring_problems(document: dict[str, Any], daq: Any) -> Iterator[Problem]:
    """Judges whatever can be read, so that a slip elsewhere in the file hides none of these."""
    for needed in ("thermometer", "pedal"):
        if "rf" in document and needed not in document:
            yield Problem(("rf",), f"An RF generator needs a [{needed}] for its interlocks.")
    tables, rate_hz = document.get("channels"), document.get("rate_hz")
    if not isinstance(tables, list):
        return
    if not tables:
        yield Problem(("channels",), "A rig needs at least one channel.")
    read = (read_table(Channel, table, (), []) for table in tables)
    channels = {index: channel for index, channel in enumerate(read) if channel}
    yield from _repeats(channels)
    if not isinstance(rate_hz, int | float):
        return
    try:
        if daq and channels and LOWEST_HZ <= rate_hz <= HIGHEST_HZ:
            daq.check(list(dict.fromkeys(c.input for c in channels.values())), float(rate_hz))
    except InputError as error:
        yield Problem(("daq",), str(error))


def _repeats(channels: dict[int, Channel]) -> Iterator[Problem]:
    seen: Counter[str] = Counter()
    for index, channel in channels.items():
        unique = {"name": channel.name.casefold(), "input": channel.input}
        if channel.role in ("near", "far", "sync"):
            unique["role"] = channel.role
        for key, value in unique.items():
            seen[f"{key} {value}"] += 1
            if seen[f"{key} {value}"] > 1:
                yield Problem(("channels", index, key), f"Another channel has {key} `{value}`.")
