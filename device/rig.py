"""The rig file: which instruments there are, how they are wired, and the limits."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from eprig.device import toml_file
from eprig.device.store.layout import MANIFEST_NAME
from eprig.hal.drivers import DRIVERS, driver_class, driver_names
from eprig.hal.drivers.plug_ins import refuse_clash
from eprig.hal.errors import InputError
from eprig.hal.instruments import is_hand_operated
from eprig.hal.safety.limits import Limits
from eprig.hal.settings import Place, Problem, nearest, positive, read_table, shown, within

if TYPE_CHECKING:
    from eprig.analysis.dipole import Torso

FORMAT_VERSION = 1
LOWEST_HZ, HIGHEST_HZ = 100, 100_000
MOST_IN_A_GRID = 1024
BY_HAND = "hand-operated"
BUNDLED = Path(__file__).with_name("rigs")
SIMULATED_RIG = BUNDLED / "simulated.toml"

Point = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str
    input: int = within(0)
    role: Literal["near", "far", "sync", "ecg", "ventricular", "other"] = "other"
    gain: float = positive(1.0)
    region: str = ""
    position_mm: Point | None = None

    def __post_init__(self) -> None:
        _check_labels("channel", self.name, self.region)
        _check_points(position_mm=self.position_mm)

    @property
    def unit(self) -> str:
        return "V" if self.role == "sync" else "mV"

    def counts_per_unit(self, volts_per_count: float) -> float:
        """For values as at the electrode, ahead of the amplifier."""
        return self.gain / volts_per_count / (1000 if self.unit == "mV" else 1)


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Electrodes on consecutive inputs, numbered from 1, row after row."""

    name: str
    first_input: int = within(0)
    columns: int = within(1, MOST_IN_A_GRID)
    rows: int = within(1, MOST_IN_A_GRID, 1)
    gain: float = positive(1.0)
    region: str = ""
    position_mm: Point | None = None  # of the first
    column_step_mm: Point | None = None
    row_step_mm: Point | None = None

    def __post_init__(self) -> None:
        _check_labels("grid", self.name, self.region)
        steps = {"column_step_mm": self.column_step_mm, "row_step_mm": self.row_step_mm}
        _check_points(position_mm=self.position_mm, **steps)
        if self.rows * self.columns > MOST_IN_A_GRID:
            raise InputError(f"A grid has at most {MOST_IN_A_GRID} electrodes.")
        for (key, step), count in zip(steps.items(), (self.columns, self.rows), strict=True):
            if step and not self.position_mm:
                raise InputError(f"`{key}` needs `position_mm`, the first electrode's place.")
            if self.position_mm and count > 1 and not any(step or ()):
                raise InputError(f"Without a `{key}` other than 0, electrodes share a place.")

    def channels(self) -> Iterator[Channel]:
        for index in range(self.rows * self.columns):
            yield Channel(
                name=f"{self.name}{index + 1}",
                input=self.first_input + index,
                gain=self.gain,
                region=self.region,
                position_mm=self._place(*divmod(index, self.columns)),
            )

    def _place(self, row: int, column: int) -> Point | None:
        if self.position_mm is None:
            return None
        steps = (step or (0, 0, 0) for step in (self.row_step_mm, self.column_step_mm))
        axes = zip(self.position_mm, *steps, strict=True)
        x, y, z = (round(first + row * down + column * along, 9) for first, down, along in axes)
        return x, y, z


def _check_labels(what: str, name: str, region: str) -> None:
    for key, text in (("name", name), ("region", region)):
        if text != text.strip() or not text.isprintable() or not name:
            raise InputError(f"A {what}'s `{key}` must be printable, with no space at either end.")


def _check_points(**points: Point | None) -> None:
    for key, point in points.items():
        if point is not None and len(point) != 3:
            raise InputError(f"`{key}` must be three numbers: [x, y, z].")


@dataclass(frozen=True, kw_only=True)
class TorsoTable:
    """The subject's trunk. With `first_input`, it brings evenly spaced leads of its own."""

    preset: Literal["man", "woman", "pig"] | None = None
    radius_mm: float | None = None
    height_mm: float | None = None
    first_input: int | None = within(0, default=None)
    columns: int = within(3, 64, 16)
    rows: int = within(2, 16, 4)
    gain: float = positive(1.0)
    mains_hz: float = within(45, 65, 60.0)

    def __post_init__(self) -> None:
        if self.preset is None and None in (self.radius_mm, self.height_mm):
            raise InputError("A torso needs a `preset`, or `radius_mm` and `height_mm`.")
        self.cylinder()

    def cylinder(self) -> "Torso":
        from eprig.analysis.dipole import PRESETS, Torso  # only a rig with a torso waits for SciPy

        radius_mm, height_mm = PRESETS[self.preset or "man"]
        with _as_input_error():
            return Torso(
                radius_mm if self.radius_mm is None else self.radius_mm,
                height_mm if self.height_mm is None else self.height_mm,
            )

    def channels(self) -> Iterator[Channel]:
        from eprig.analysis.dipole import lead_layout

        if self.first_input is not None:
            layout = lead_layout(self.cylinder(), self.columns, self.rows)
            for index, (x, y, z) in enumerate((layout.positions_mm.round(3) + 0.0).tolist()):
                name, number = layout.names[index], self.first_input + index
                yield Channel(name=name, input=number, gain=self.gain, position_mm=(x, y, z))


@contextmanager
def _as_input_error() -> Iterator[None]:
    from eprig.analysis.checks import AnalysisError

    try:
        yield
    except AnalysisError as error:
        raise InputError(f"{str(error)[0].upper()}{str(error)[1:]}.") from error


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
    channels: tuple[Channel, ...] = ()  # `parse_rig` adds those of the grids and the torso
    grids: tuple[Grid, ...] = ()
    torso: TorsoTable | None = None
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
        """Those that have a driver. Nothing joins a hand-operated stimulator to the PC."""
        tables = {kind: table for kind in DRIVERS if (table := getattr(self, kind)) is not None}
        return {kind: table for kind, table in tables.items() if not _has_no_link(kind, table)}

    @property
    def stimulator_by_hand(self) -> bool:
        return _has_no_link("stimulator", self.stimulator)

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


def _has_no_link(kind: str, table: object) -> bool:
    return kind == "stimulator" and isinstance(table, dict) and table.get("driver") == BY_HAND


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
        kind: _read_driver(kind, document[kind], problems)
        for kind in DRIVERS
        if isinstance(document.get(kind), dict)
    }
    problems += _wiring_problems(document, drivers.get("daq"))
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
    with _as_input_error():
        DipoleSolver(places_mm, rig.torso.cylinder())


def _read_driver(kind: str, table: dict[str, Any], problems: list[Problem]) -> Any:
    name = table.get("driver", "")
    name = name if isinstance(name, str) else shown(name)
    linkless = (kind, name) == ("daq", "replay") or _has_no_link(kind, table)
    try:
        refuse_clash(kind, name, built_in=linkless or name in DRIVERS[kind])
        return _build_driver(kind, name, table, problems)
    except InputError as error:  # another package's driver is broken, or its name is taken
        problems.append(Problem((kind, "driver"), str(error)))
        return None


def _build_driver(kind: str, name: str, table: dict[str, Any], problems: list[Problem]) -> Any:
    settings = {key: value for key, value in table.items() if key != "driver"}
    if (kind, name) == ("daq", "replay"):
        from eprig.device.replay import Replay  # it reads files, so it is not among hal's drivers

        replay = read_table(Replay.Settings, settings, (kind,), problems)
        return replay and Replay(replay)
    if _has_no_link(kind, table):
        message = "A hand-operated stimulator has no key but `driver`."
        problems += [Problem((kind, key), message) for key in settings]
        return None
    if name not in driver_names(kind):
        what = f"There is no {kind} driver `{name}`." if name else "`driver` is missing."
        known = {*driver_names(kind), *{"stimulator": [BY_HAND], "daq": ["replay"]}.get(kind, [])}
        problems.append(Problem((kind, "driver"), f"{what} {nearest(name, known)}"))
        return None
    cls = driver_class(kind, name)
    read = read_table(cls.Settings, settings, (kind,), problems)
    return read and cls(read)


def _wiring_problems(document: dict[str, Any], daq: Any) -> Iterator[Problem]:
    """Judges whatever can be read, so that a slip elsewhere in the file hides none of these."""
    yield from _missing_companions(document)
    if isinstance(document.get("daq"), dict) and document["daq"].get("driver") == "replay":
        for kind in filter(document.__contains__, ("stimulator", "rf")):
            why = "its signals would not show what the output does"
            yield Problem((kind,), f"A replay cannot have a [{kind}]: {why}. Remove that table.")
    tables, grids = document.get("channels", []), document.get("grids", [])
    rate_hz = document.get("rate_hz")
    if not isinstance(tables, list) or not isinstance(grids, list):
        return
    if not tables and not grids and "torso" not in document:
        yield Problem(("channels",), "A rig needs at least one channel.")
    channels = list(_readable_channels(tables, grids))
    if torso := read_table(TorsoTable, document.get("torso"), (), []):
        channels += [(("torso",), channel) for channel in torso.channels()]
    yield from _repeats(channels)
    if not isinstance(rate_hz, int | float):
        return
    try:
        if daq and channels and LOWEST_HZ <= rate_hz <= HIGHEST_HZ:
            daq.check(list(dict.fromkeys(c.input for _, c in channels)), float(rate_hz))
    except InputError as error:
        yield Problem(("daq",), str(error))


def _missing_companions(document: dict[str, Any]) -> Iterator[Problem]:
    for needed in ("thermometer", "pedal"):
        if "rf" in document and needed not in document:
            yield Problem(("rf",), f"An RF generator needs a [{needed}] for its interlocks.")
    tables = channels if isinstance(channels := document.get("channels"), list) else []
    has_sync = any(isinstance(table, dict) and table.get("role") == "sync" for table in tables)
    if _has_no_link("stimulator", document.get("stimulator")) and not has_sync:
        yield Problem(("stimulator",), 'A hand-operated stimulator needs a channel of role "sync".')


def _readable_channels(tables: list[Any], grids: list[Any]) -> Iterator[tuple[Place, Channel]]:
    for index, table in enumerate(tables):
        if channel := read_table(Channel, table, (), []):
            yield ("channels", index), channel
    for index, table in enumerate(grids):
        if grid := read_table(Grid, table, (), []):
            yield from ((("grids", index), channel) for channel in grid.channels())


def _repeats(channels: list[tuple[Place, Channel]]) -> Iterator[Problem]:
    seen: Counter[str] = Counter()
    told = set()  # once for a grid, not for each of its electrodes
    for place, channel in channels:
        unique = {"name": channel.name.casefold(), "input": channel.input}
        if channel.role in ("near", "far", "sync", "ventricular"):
            unique["role"] = channel.role
        for key, value in unique.items():
            seen[f"{key} {value}"] += 1
            if seen[f"{key} {value}"] > 1 and (place, key) not in told:
                told.add((place, key))
                yield Problem((*place, key), f"Another channel has {key} `{value}`.")
