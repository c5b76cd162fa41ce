"""Cross-bicoherence of the scope's channels, worked out only when asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from textual.binding import Binding, BindingType

from eprig.device.measure.cores import usable_cores
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.measuring import RF_FIRST, STRETCH_KEYS, StretchView
from eprig.tui.text.wording import sentence

if TYPE_CHECKING:
    from eprig.tui.console.views.coupling.job import CouplingJob

PROGRESS_S = 0.3
LONGEST_S = 120
FAR_FIELD_ROLES = ("ecg", "ventricular")
HINT = "It takes the scope's channels, without ECG and ventricular leads, and any selection there."


class CouplingView(StretchView):
    """The view that starts a bicoherence, and shows its progress and result."""

    title = "Coupling"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("c", "start", "Compute"),
        Binding("x", "cancel", "Cancel"),
        Binding("s", "input", "Use the signal or its envelope", show=False),
        *STRETCH_KEYS,
    ]
    length_s = 30
    job: CouplingJob | None = None
    _input = "signal"
    _notice = ""
    _was_working = False

    @property
    def working(self) -> bool:
        return self.job is not None and self.job.outcome is None

    def fetch(self) -> None:
        # Imported here, so that the UI thread never waits for them.
        from eprig.tui.console.views.coupling import (
            job,  # noqa: F401
            panels,  # noqa: F401
        )

        self._was_working = self.working

    def pause_s(self) -> float | None:
        if not self._was_working:
            return None
        return 1.0 if self.look.low_bandwidth else PROGRESS_S

    def draw(self, canvas: Canvas) -> None:
        box, job = Box(1, 0, canvas.width - 2, canvas.height), self.job
        outcome = job.outcome if job else ""
        if job and outcome is None:
            self._draw_progress(canvas, self.draw_foot(canvas, job.span, ()), job)
            return
        start, stop = self._span()
        where = (
            "between the scope's cursors"
            if self.shared.selection
            else f"from {self.shared.clock(start)}"
        )
        what = f"{(stop - start) / self.source.rate_hz:.3g} s {where}"
        if self.source.live and not self.shared.selection:
            what = f"the last {self.length_s} s"
        plan = f" computes the bicoherence of {len(self._channels())} {self._input}s, over {what}"
        canvas.line(box, ("c", Ink.STRONG), (plan, Ink.QUIET if outcome else Ink.PLAIN))
        if self._notice or not (job and isinstance(outcome, dict)):
            words = self._notice or str(outcome)
            canvas.paragraph(box.below(2), words or HINT, Ink.MARK if words else Ink.QUIET)
            return
        from eprig.tui.console.views.coupling import panels

        names = [self.source.channels[index].name for index in job.channels]
        notes = ["Paced, which couples channels by itself."] if job.paced else []
        box = self.draw_foot(canvas, job.span, [*notes, *map(sentence, outcome["notes"])])
        panels.draw(canvas, box.below(1), names, outcome, str(job.options["source"]))

    def action_start(self) -> None:
        from eprig.tui.console.views.coupling.job import CouplingJob

        (start, stop), channels, self._notice = self._span(), self._channels(), ""
        if len(channels) < 2:
            self._notice = "It takes two channels. Put more on the scope."
        elif not 0 < stop - start <= LONGEST_S * self.source.rate_hz:
            self._notice = f"Select up to {LONGEST_S} s. `eprig analyze bicoherence` takes more."
        elif not self.working:
            workers = 1 if self.source.live else usable_cores()
            options: dict[str, str | int] = {"source": self._input, "workers": workers}
            self.job = CouplingJob(
                self.source,
                (start, stop),
                channels,
                options,
                lambda: self.rf_in_use,
                skip_pacing=not self.shared.selection,
            )
        self.ask()

    def action_cancel(self) -> None:
        if self.job:
            self.job.cancel()

    def action_input(self) -> None:
        self._input = "envelope" if self._input == "signal" else "signal"
        self.redraw()

    def on_hide(self) -> None:
        self._notice = ""

    def on_unmount(self) -> None:
        self.action_cancel()

    def _span(self) -> tuple[int, int]:
        chosen = self.shared.selection
        return (chosen.start, chosen.stop) if chosen else self.shared.stretch(self.length_s)

    def _channels(self) -> list[int]:
        """Far-field leads would couple through the beats that every channel sees."""
        channels = self.source.channels
        shown = [index for index in sorted(self.shared.shown) if not channels[index].is_sync]
        local = [index for index in shown if channels[index].role not in FAR_FIELD_ROLES]
        return local if len(local) >= 2 else shown

    def _draw_progress(self, canvas: Canvas, box: Box, job: CouplingJob) -> None:
        count, share = len(job.channels), job.share
        canvas.line(
            box,
            ("Bicoherence ", Ink.STRONG),
            (f"of {count * (count - 1)} ordered pairs", Ink.PLAIN),
        )
        room = max(min(box.width - 5, 70), 0)
        done = round(room * (share or 0))
        bar = ("█" * done, Ink.GOOD), ("─" * (room - done), Ink.QUIET)
        canvas.line(box.below(2), *bar, (f" {share or 0:.0%}", Ink.PLAIN))
        doing = ""
        if share is None:
            doing = f"{RF_FIRST} " if self.rf_in_use else "Reading… "
        canvas.paragraph(box.below(4), f"{doing}x cancels. It goes on behind other views.")
