"""What a report is about: an experiment or one recording, and the parts of it that are drawn."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.species import DEFAULT, Profile
from eprig.device.files import ReadOptions
from eprig.device.measure.burns import Burn, with_events
from eprig.device.measure.comparison import Comparison, compare
from eprig.device.measure.groups import RecordingGroup, before_and_after
from eprig.device.measure.recorded import (
    RecordedSignals,
    open_recordings,
    open_signals,
    refuse_for_experiment,
)
from eprig.device.measure.species import SpeciesChoice
from eprig.device.store.experiment import Event, Experiment, is_experiment, open_experiment
from eprig.hal.errors import EprigError, InputError
from eprig.tui.plots.plotting import COLOURS, SIDE_COLOURS
from eprig.tui.report.featured import Featured, choose_featured
from eprig.tui.report.markup import Html, picture
from eprig.tui.text.progress import progress_when_slow

MOST_COMPARED = 20  # recordings of each kind on each side
_MOST_COMPARED_VALUES = 60_000_000


class Absent(Exception):
    """Raised by a section that has nothing to show, with the reason as a sentence."""


@dataclass
class Contents:
    """Sections add to `warnings` what a reader should know before trusting any figure."""

    path: Path
    experiment: Experiment | None
    recordings: list[RecordedSignals]
    warnings: list[str] = field(default_factory=list)
    species: SpeciesChoice = field(default_factory=SpeciesChoice)

    def __post_init__(self) -> None:
        self.species.apply(self.recordings)

    @property
    def profile(self) -> Profile:
        return self.recordings[0].profile if self.recordings else self.species.over(DEFAULT)

    @property
    def name(self) -> str:
        return self.path.resolve().name

    @property
    def simulated(self) -> bool:
        stated = self.experiment is not None and self.experiment.simulated
        return stated or any(each.recording.simulated for each in self.recordings)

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
    def sides(self) -> tuple[RecordingGroup, RecordingGroup] | None:
        try:
            sides = before_and_after(self.experiment) if self.experiment else None
        except InputError:
            return None
        self.species.apply(each for side in sides or () for each in side.recordings)
        return sides

    @cached_property
    def compared_sides(self) -> tuple[RecordingGroup, RecordingGroup] | None:
        """`sides`, cut down to the recordings nearest the ablation."""
        return self.sides and (_nearest(self.sides[0], -1), _nearest(self.sides[1], 1))

    @cached_property
    def comparison(self) -> Comparison | None:
        if self.compared_sides is None:
            return None
        with progress_when_slow("Comparing") as progress:
            return compare(*self.compared_sides, progress=progress)

    @cached_property
    def featured(self) -> list[Featured]:
        comparison = None
        with suppress(EprigError, AnalysisError):  # the comparison's own section gives the cause
            comparison = self.comparison
        return choose_featured(self.recordings, comparison)

    def colour(self, featured: Featured) -> str:
        """The same for a featured stretch in every picture."""
        if featured.when:
            return SIDE_COLOURS[featured.when]
        first = len(SIDE_COLOURS) if any(each.when for each in self.featured) else 0
        return COLOURS[first + self.featured.index(featured)]

    def picture(self, draw: Callable[[Figure], None], legend: str) -> Html:
        """Marked if simulated, since a picture can be copied out of the page."""

        def marked(canvas: Figure) -> None:
            draw(canvas)
            if self.simulated:
                canvas.text(0.002, 0.004, "SIMULATED", color="#8a6100", size=6, va="bottom")

        return picture(marked, legend)

    def require_featured(self) -> list[Featured]:
        if not self.featured:
            raise Absent("There is no recording with any samples.")
        return self.featured

    def require_unpaced(self) -> list[Featured]:
        """Those of `featured` that show the heart's own rhythm on a fit channel."""
        unpaced = [each for each in self.require_featured() if not each.paced]
        if not unpaced:
            raise Absent("The recordings drawn are all paced, and this needs an unpaced one.")
        if not any(each.leads for each in unpaced):
            raise Absent("Every electrogram of the unpaced recordings is left out as unfit.")
        return [each for each in unpaced if each.leads]


def open_contents(
    path: Path, options: ReadOptions | None = None, species: SpeciesChoice | None = None
) -> Contents:
    species = species or SpeciesChoice()
    if not is_experiment(path):
        signals = open_signals(path, options)
        return Contents(signals.recording.path, None, [signals], species=species)
    experiment = open_experiment(path)
    recordings, warnings = open_recordings(experiment)
    refuse_for_experiment(options or ReadOptions(), experiment)
    return Contents(experiment.path, experiment, recordings, warnings, species)


def _nearest(side: RecordingGroup, direction: int) -> RecordingGroup:
    kept = []
    for step in ("pace", "record"):
        values = 0
        alike = [each for each in side.recordings[::direction] if each.step == step]
        for each in alike[:MOST_COMPARED]:
            if values < _MOST_COMPARED_VALUES:
                kept.append(each)
            values += each.recording.samples * len(each.channels)
    return replace(side, recordings=tuple(sorted(kept, key=lambda each: each.first_sample)))
