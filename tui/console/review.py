"""The console on stored data. It needs no controller, but can stop one that is running."""

import time
from pathlib import Path

from rich.text import Text

from eprig.device.client.home import Home
from eprig.device.files import ReadOptions
from eprig.device.measure.species import SpeciesChoice
from eprig.device.store.experiment import is_experiment, open_experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.tui.console import palette, readouts
from eprig.tui.console.event_log import EventLog, StoredEvents
from eprig.tui.console.label import fitted, one_line
from eprig.tui.console.presence import Presence
from eprig.tui.console.shell import Shell
from eprig.tui.console.views import Look, review_views


class ReviewApp(Shell):
    """The console of a stored experiment or a file."""

    def __init__(
        self,
        home: Home,
        path: Path,
        look: Look,
        options: ReadOptions | None = None,
        electrodes: Path | None = None,
        species: SpeciesChoice | None = None,
    ) -> None:
        super().__init__(home, look, Presence())
        self._home, self._path = home, path
        self._opened = review_views(path, look, options, electrodes, species)
        self._simulated = self._replayed = False
        if is_experiment(path) or (path.parent / MANIFEST_NAME).is_file():
            experiment = open_experiment(path if is_experiment(path) else path.parent)
            self._simulated, self._replayed = experiment.simulated, bool(experiment.replay)
            if is_experiment(path):  # a single record's times do not count from the log's start
                self._opened.append(EventLog(StoredEvents(experiment)))

    async def on_mount(self) -> None:  # type: ignore[override]
        await self.set_views(self._opened)

    def can_stop(self) -> bool:
        return self._home.outputs.exists() or self._home.guard_socket.exists()

    def draw_readouts(self, width: int) -> None:
        headline = Text.assemble(("  REVIEW  ", palette.UNKNOWN), " ")
        if self._simulated:
            headline.append(" SIMULATED ", palette.SIMULATED).append(" ")
        if self._replayed:
            headline.append(" REPLAY ", palette.SIMULATED).append(" ")
        headline.append(one_line(self._path.absolute().name))
        alerts = readouts.stop_alerts(self.stopper.outcome, None, time.monotonic())
        aside = Text("stored data, not live ", palette.QUIET)
        self.draw_top(fitted(headline, width), aside, readouts.bands(alerts, width))
