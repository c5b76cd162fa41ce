"""The rig file: which instruments there are, how they are wired, and the limits."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eprig.analysis.signals.species import Profile, species_profile
from eprig.device.rig.channels import Channel, Grid, TorsoTable, as_input_error
from eprig.device.rig.checks import HIGHEST_HZ, LOWEST_HZ, has_no_link, read_driver, wiring_problems
from eprig.device.rig.species import profile_problems
from eprig.device.store.layout import MANIFEST_NAME
from eprig.device.text import toml_file
from eprig.hal.drivers import DRIVERS, driver_class
from eprig.hal.errors import InputError
from eprig.hal.instruments import is_hand_operated
from eprig.hal.safety.limits import Limits
from eprig.hal.settings import Problem, read_table, within

FORMAT_VERSION = 1
BUNDLED = Path(__file__).with_name("bundled")
SIMULATED_RIG = BUNDLED / "simulated.toml"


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
    species: str | None = None
    analysis: dict[str, Any] | None = None  # settings that replace the species' own
    channels: tuple[Channel, ...] = ()  # `parse_rig` adds those of the grids and the torso
    grids: tuple[Grid, ...] = ()
    torso: TorsoTable | None = None
    limits: Limits = field(default_factory=Limits)
    operation: Operation = field(default_factory=Operation)
    pc: PcLimits = field(default_factory=PcLimits)
    simulator: str = ""  # the socket of the emulators that its ports lead to, if they do
    # Which keys these hold depends on their `driver`.
    daq: dict[str, Any]
    stimulator: dict[str, Any] | None = None
    rf: dict[str, Any] | None = None
    thermometer: dict[str, Any] | None = None
    pedal: dict[str, Any] | None = None

    @property
    def instruments(self) -> dict[str, dict[str, Any]]:
        """Those that have a driver. Nothing joins a hand-operated stimulator to the PC."""
        tables = {kind: table for kind in DRIVERS if (table := getattr(self, kind)) is not None}
        return {kind: table for kind, table in tables.items() if not has_no_link(kind, table)}

    @property
    def profile(self) -> Profile:
        return species_profile(self.species).overridden(**self.analysis or {})

    @property
    def stimulator_by_hand(self) -> bool:
        return has_no_link("stimulator", self.stimulator)

    @property
    def rf_by_hand(self) -> bool:
        return self.rf is not None and is_hand_operated(driver_class("rf", self.rf["driver"]))

    @property
    def torso_leads(self) -> list[int]:
        """On a rig with a torso, every channel with a position is on its skin."""
        placed = (i for i, c in enumerate(self.channels) if c.position_mm and c.role != "sync")
        return list(placed) if self.torso else []

    def index_of(self, role: str) -> int | None:
        return next((i for i, channel in enumerate(self.channels) if channel.role == role), None)

    def channel_index(self, name: str) -> int:
        names = [channel.name.casefold() for channel in self.channels]
        if name.casefold() not in names:
            known = ", ".join(channel.name for channel in self.channels)
            raise InputError(f"This rig has no channel `{name}`.", f"Choose from {known}.")
        return names.index(name.casefold())


def bundled_rig(path: Path) -> Path | None:
    """The bundled rig of that name, unless a file or an experiment has the name too."""
    if path.is_file() or (path / MANIFEST_NAME).is_file():
        return None
    return _bundled_rigs().get(str(path))


def _bundled_rigs() -> dict[str, Path]:
    return {file.stem: file for file in sorted(BUNDLED.glob("*.toml"))}


def read_rig_text(path: Path) -> str:
    """Of a rig file, a bundled rig, or the one that an experiment was run with."""
    path = bundled_rig(path) or path
    if str(path) == path.stem and not path.exists():
        raise InputError(
            f"There is no rig file or bundled rig `{path}`.",
            f"The bundled rigs are: {', '.join(_bundled_rigs())}.",
        )
    if not path.is_dir():
        return toml_file.read_text(path, "rig file")
    from eprig.device.store.experiment import open_experiment

    return open_experiment(path).rig_text


def parse_rig(text: str, source: str) -> RigFile:
    document = toml_file.parse(text, source, FORMAT_VERSION)
    problems: list[Problem] = []
    rig = read_table(RigFile, document, (), problems)
    drivers = {
        kind: read_driver(kind, document[kind], problems)
        for kind in DRIVERS
        if isinstance(document.get(kind), dict)
    }
    problems += wiring_problems(document, drivers.get("daq"))
    problems += profile_problems(document)
    if rig is None or problems:
        raise InputError(toml_file.describe(problems, text, source))
    in_grids = (channel for grid in rig.grids for channel in grid.channels())
    on_torso = rig.torso.channels() if rig.torso else ()
    rig = replace(rig, channels=(*rig.channels, *in_grids, *on_torso))
    try:
        _check_torso_leads(rig)
    except InputError as error:
        problem = Problem(("torso",), str(error))
        raise InputError(toml_file.describe([problem], text, source)) from error
    return rig


def _check_torso_leads(rig: RigFile) -> None:
    if rig.torso is None:
        return
    from eprig.analysis.dipole import DipoleSolver

    if not rig.torso_leads:
        raise InputError("A torso needs leads: give it `first_input`, or channels a `position_mm`.")
    places_mm = [rig.channels[index].position_mm or () for index in rig.torso_leads]
    with as_input_error():
        DipoleSolver(places_mm, rig.torso.cylinder())
