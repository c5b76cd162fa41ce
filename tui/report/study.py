"""What a report is about: an experiment or one recording, and the parts of it that are drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure

from eprig.device.files import Channel, ReadOptions
from eprig.device.measure.burns import Burn, with_events
from eprig.device.store.experiment import Event, Experiment, is_experiment, open_experiment
from eprig.device.store.sides import ChannelChoice, Side, open_side, split_experiment
from eprig.hal.errors import InputError
from eprig.tui.commands.file_options import refuse_for_experiment
from eprig.tui.plots.plotting import COLOURS, SIDE_COLOURS
from eprig.tui.report.markup import Html, picture
from eprig.tui.report.take import Take

T = TypeVar("T")

_MOST_FEATURED = 4
_MOST_SEARCHED = 12


class Absent(Exception):
    """Raised by a section that has nothing to show, with the reason as a sentence."""


@dataclass
class Study:
    """Sections add to `warnings` what a reader should know before trusting any figure."""

    path: Path
    experiment: Experiment | None
    takes: list[Take]
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def simulated(self) -> bool:
        stated = self.experiment is not None and self.experiment.simulated
        return stated or any(take.recording.simulated for take in self.takes)

    def require_experiment(self) -> Experiment:
        if self.experiment is None:
            raise Absent("This needs an experiment's folder, and the report is of one recording.")
        return self.experiment

    def events(self, *kinds: str) -> list[Event]:
        logged = self.experiment.events if self.experiment else ()
        return [event for event in logged if event["kind"] in kinds]

    def time_s(self, event: Event) -> float:
        return float(event["sample"] / self.require_experiment().rate_hz)

    @cached_property
    def burns(self) -> list[Burn]:
        experiment = self.experiment
        return with_events([], experiment.events, experiment.rate_hz) if experiment else []

    @cached_property
    def sides(self) -> tuple[Side, Side] | None:
        try:
            return split_experiment(self.experiment, ChannelChoice()) if self.experiment else None
        except InputError:
            return None
        except (TypeError, ValueError, OverflowError):
            self.warnings.append("A burn or a train is logged with a length that is no number.")
            return None

    @cached_property
    def featured(self) -> list[Take]:
        """The paced and the unpaced recording nearest the ablation on each side, or a spread."""
        usable = [take for take in self.takes if take.recording.samples]
        chosen: list[Take] = []
        for side, when in zip(self.sides or (), ("before", "after"), strict=False):
            paths = {source.recording.path for source in side.sources}
            own = [take for take in usable if take.recording.path in paths]
            nearest = (own[::-1] if when == "before" else own)[:_MOST_SEARCHED]
            for paced in (True, False):
                if take := next((each for each in nearest if each.paced == paced), None):
                    take.when = when
                    chosen.append(take)
        rest = [take for take in usable if take not in chosen]
        steady = [take for take in rest if take.step in ("record", "pace")]
        if len(chosen) < 2:
            chosen += spread(steady or rest, _MOST_FEATURED - len(chosen))
        return sorted(chosen, key=lambda take: take.start_s)

    def colour(self, take: Take) -> str:
        """The same for a featured recording in every picture."""
        sides = any(each.when for each in self.featured)
        return SIDE_COLOURS.get(take.when) or COLOURS[2 * sides + self.featured.index(take)]

    def picture(self, draw: Callable[[Figure], None], legend: str) -> Html:
        """Marked if simulated, since a picture can be copied out of the page."""

        def marked(canvas: Figure) -> None:
            draw(canvas)
            if self.simulated:
                canvas.text(0.002, 0.004, "SIMULATED", color="#8a6100", size=6, va="bottom")

        return picture(marked, legend)

    def require_featured(self) -> list[Take]:
        if not self.featured:
            raise Absent("There is no recording with any samples.")
        return self.featured

    def require_unpaced(self) -> list[Take]:
        """Those of `featured` that show the heart's own rhythm on a fit channel."""
        unpaced = [take for take in self.require_featured() if not take.paced]
        if not unpaced:
            raise Absent("The recordings drawn are all paced, and this needs an unpaced one.")
        if not any(take.leads for take in unpaced):
            raise Absent("Every electrogram of the unpaced recordings is left out as unfit.")
        return [take for take in unpaced if take.leads]


def open_study(path: Path, options: ReadOptions | None = None) -> Study:
    options = options or ReadOptions()
    if not is_experiment(path):
        side = open_side(path, "before", ChannelChoice(), options)
        source = side.sources[0]
        roles = dict.fromkeys(source.rhythm_channels, "near" if source.delay_channel else "other")
        known: list[tuple[Channel | None, str]] = [
            (source.delay_channel, "far"),
            (source.sync, "sync"),
        ]
        roles |= {channel: role for channel, role in known if channel}
        take = Take(source.recording, roles, file_flags=options.flags())
        return Study(source.recording.path, None, [take], side.warnings)
    experiment = open_experiment(path)
    if not experiment.rate_hz > 0:
        raise InputError(
            f"{experiment.path} states no sample rate.", "Restore its experiment.json."
        )
    refuse_for_experiment(options, experiment)
    study = Study(experiment.path, experiment, [], list(experiment.warnings))
    by_name = {channel.name: channel.role for channel in experiment.channels}
    for entry in experiment.recordings:
        try:
            recording = entry.open()
        except InputError as error:
            study.warnings.append(f"{error.message} It is left out.")
            continue
        roles = {channel: by_name.get(channel.name, "other") for channel in recording.channels}
        start_s = entry.first_sample / recording.rate_hz
        study.takes.append(Take(recording, roles, entry.label, entry.step, start_s))
    return study


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(index * (len(items) - 1) / max(most - 1, 1))] for index in range(most)]
