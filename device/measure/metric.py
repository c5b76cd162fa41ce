"""How a metric is declared. It loads no NumPy, so that a command's help stays quick."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from eprig.device.measure.result import Measurement, distinct

if TYPE_CHECKING:
    from eprig.device.measure.selection import Selection


def option(
    text: str, metavar: str | tuple[str, ...] | None = None, *, default: object = None
) -> Any:
    """A field of `Options`. Its annotation gives the flag's type or choices; `text` is its help."""
    return field(default=default, metadata={"help": text, "metavar": metavar})


@dataclass(frozen=True)
class Options:
    """A metric's settings. None leaves one to `analysis`, so that each default lives once."""

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the named settings that are set, as keywords for `analysis`."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Summary:
    """One number for a group of recordings, pooled from a column of a metric's observations.

    A `routine` one is given unasked by `study`, the report and the export.
    """

    name: str
    title: str
    unit: str
    style: str  # a format, such as ".1f"
    column: str
    pooling: Literal["median", "mean", "variance"]
    routine: bool = False
    options: Mapping[str, object] = field(default_factory=dict)  # where it needs other settings


@dataclass(frozen=True)
class Metric:
    """A metric, whose work is done by `measure` in the module of its name in `metrics`.

    `rhythm` is what it is meant for, and None if stimuli play no part. `roles` are the channels
    that it is pooled over. With `needs_roles`, a command too takes those, and not every channel.
    One that is for a quantity of its own has `reads_unit`, which finds its channels instead.
    """

    name: str
    title: str
    example: str
    options: type[Options] = Options
    rhythm: Literal["paced", "unpaced", "either"] | None = "unpaced"
    roles: tuple[str, ...] = ("near", "far")
    needs_roles: bool = False
    summaries: tuple[Summary, ...] = ()
    reads_unit: Callable[[str], object] | None = None
    needs_voltage: bool = True  # its thresholds or results are in mV

    @property
    def routine(self) -> bool:
        return any(each.routine for each in self.summaries)

    def applies_to(self, units: Iterable[str]) -> bool:
        """Whether channels in these units hold anything for it to measure unasked."""
        return self.reads_unit is None or any(map(self.reads_unit, units))

    def measure(self, selection: Selection, options: Options | None = None) -> Measurement:
        """Measure a selection, and add the doubts that every metric shares."""
        from eprig.device.measure.signals import unit_doubts

        module = import_module(f"eprig.device.measure.metrics.{self.name}")
        result: Measurement = module.measure(selection, options or self.options())
        if not self.needs_voltage:
            return result
        numbers = {each.number for each in result.channels}
        doubts = unit_doubts(each for each in selection.channels if each.number in numbers)
        return replace(result, doubts=distinct([*result.doubts, *doubts]))

    def headline_doubts(self, selection: Selection, result: Measurement) -> list[str]:
        """Why the figures for a whole selection may mislead, though each row is right."""
        doubts = list(result.headline_doubts())
        if self.rhythm == "unpaced" and selection.paced:
            doubts.append(_pacing_doubt(selection))
        return doubts


def _pacing_doubt(selection: Selection) -> str:
    doubt = (
        "The heart is being paced here, so figures such as a variance near 0 describe the pacing "
        "and not its own rhythm."
    )
    if longest := max(selection.unpaced(), key=lambda each: each.samples, default=None):
        doubt += f" It is unpaced from {longest.start_s:g} to {longest.end_s:g} s."
    return doubt
