"""The tables of a rig file that make channels: one, a grid of them, or a torso's leads."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from eprig.device.store.layout import Role
from eprig.hal.errors import InputError
from eprig.hal.settings import positive, within

if TYPE_CHECKING:
    from eprig.analysis.dipole import Torso

MOST_IN_A_GRID = 1024

Point = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str
    input: int = within(0)
    role: Role = "other"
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
        with as_input_error():
            return Torso(
                radius_mm if self.radius_mm is None else self.radius_mm,
                height_mm if self.height_mm is None else self.height_mm,
            )

    def channels(self) -> Iterator[Channel]:
        from eprig.analysis.dipole import lead_layout

        if self.first_input is not None:
            layout = lead_layout(self.cylinder(), columns=self.columns, rows=self.rows)
            for index, (x, y, z) in enumerate((layout.positions_mm.round(3) + 0.0).tolist()):
                name, number = layout.names[index], self.first_input + index
                yield Channel(name=name, input=number, gain=self.gain, position_mm=(x, y, z))


@contextmanager
def as_input_error() -> Iterator[None]:
    from eprig.analysis.signals.checks import AnalysisError

    try:
        yield
    except AnalysisError as error:
        raise InputError(f"{str(error)[0].upper()}{str(error)[1:]}.") from error
