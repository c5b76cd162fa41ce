"""What the operator has chosen (torso, beat, baseline, sample), and the fit that answers it."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from eprig.analysis.signals.checks import AnalysisError
from eprig.device.measure.signals import Span
from eprig.device.measure.views import origin
from eprig.device.measure.views.origin import (
    METHODS,
    PRESETS,
    FittedBeat,
    Torso,
    TorsoModel,
)
from eprig.hal.errors import InputError
from eprig.tui.console.dialogs import Field, Form
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink
from eprig.tui.console.views.origin import path_panels, set_up_panel
from eprig.tui.console.views.origin.keys import PATH, SET_UP
from eprig.tui.console.views.origin.projection import Camera
from eprig.tui.console.views.sources.signals import SourceSignals
from eprig.tui.console.views.sources.source import NotHeld
from eprig.tui.console.views.state import SharedState
from eprig.tui.text.wording import sentence


class OriginState:
    """The Origin view's choices, and the fit that answers them.

    `work` runs off the UI thread. A beat stays until the scope or a key chooses another.
    """

    def __init__(self, shared: SharedState) -> None:
        self._shared, self._source = shared, shared.source
        # The controller has no use for a target with no baseline.
        self._methods = [each for each in METHODS if each != "none" or not self._source.live]
        self._method = self._methods[0]
        self._torso: Torso | None = None
        self._plan: Torso | None = None
        self._steps: deque[int] = deque()
        self._span: Span | None = None
        self._done: tuple[Any, ...] = (None, None, None)
        self._at: tuple[FittedBeat | None, int] = None, 0
        self.body: TorsoModel | None = None
        self.fitted: FittedBeat | str = "Measuring…"

    @property
    def busy(self) -> bool:
        return bool(self._steps) or self._wanted() != self._done

    @property
    def retrying(self) -> bool:
        """Whether to look again, since a rig that has no beat to show may have one soon."""
        return self._source.live and isinstance(self.fitted, str) and not self._shared.cursors

    def _wanted(self) -> tuple[Any, ...]:
        place = self._shared.selection or (None if self._source.live else int(self._shared.at or 0))
        return self._torso, place, self._method

    def work(self) -> str | None:
        """Brings the fit up to date. Returns why a step to another beat was not taken."""
        if not (self.busy or self.retrying):
            return None
        wanted, refusal, steps = self._wanted(), None, list(self._steps)
        torso, place, method = wanted
        try:
            if self.body is None or torso != self._done[0]:
                self.body = TorsoModel(SourceSignals(self._source), torso)
            if place != self._done[1] or (self.retrying and method == self._done[2]):
                self._span = None
            for step in steps:
                refusal = self._step(self.body, step)
            self._span = self._span or self._find(self.body)
            self.fitted = origin.fit(SourceSignals(self._source), self.body, self._span, method)
        except (AnalysisError, NotHeld) as error:
            self.fitted = sentence(str(error).rstrip("."))
        self._done = wanted
        for _ in steps:
            self._steps.popleft()
        return refusal

    def _find(self, body: TorsoModel) -> Span:
        if selection := self._shared.selection:
            return origin.beat_between(
                SourceSignals(self._source), body, (selection.start, selection.stop)
            )
        if self._source.live:
            return origin.latest_beat(SourceSignals(self._source), body)
        return origin.beat_from(SourceSignals(self._source), body, int(self._shared.at or 0), 1)

    def _step(self, body: TorsoModel, step: int) -> str | None:
        """Moves to the next or the previous beat. A step of 0 has the beat chosen afresh."""
        if self._span is None or step == 0:
            self._span = None
            return None
        edge = self._span[1] if step > 0 else self._span[0]
        try:
            self._span = origin.beat_from(SourceSignals(self._source), body, edge, step)
        except AnalysisError as error:
            return sentence(str(error))
        return None

    @property
    def lead(self) -> int:
        """The scope's channel, or else the lead with the largest QRS."""
        if self.body and self._shared.chosen in self.body.channels:
            return self.body.channels.index(self._shared.chosen)
        if isinstance(fitted := self.fitted, str):
            return 0
        return int(
            np.nan_to_num(np.ptp(fitted.beat.signals_mv, axis=0) * fitted.beat.used).argmax()
        )

    def index(self, fitted: FittedBeat) -> int:
        return self._at[1] if self._at[0] is fitted else fitted.first_shown

    def step_sample(self, step: int | None) -> None:
        """Moves to another sample of the beat or, with None, back to the one first shown."""
        if isinstance(fitted := self.fitted, FittedBeat):
            at = fitted.first_shown if step is None else self.index(fitted) + step
            self._at = fitted, min(max(at, 0), len(fitted.path) - 1)

    def step_lead(self, step: int) -> None:
        if self.body:
            self._shared.chosen = self.body.channels[(self.lead + step) % len(self.body.channels)]

    def step_beat(self, step: int) -> None:
        self._steps.append(step)

    def next_method(self) -> None:
        self._method = self._methods[(self._methods.index(self._method) + 1) % len(self._methods)]

    def target_request(self) -> dict[str, object] | None:
        if isinstance(fitted := self.fitted, str):
            return None
        start_s, end_s = (each / self._source.rate_hz for each in fitted.span)
        request: dict[str, object] = {"start_s": start_s, "end_s": end_s, "baseline": fitted.method}
        at = self.index(fitted)
        return request if at == fitted.exit.index else request | {"at_s": fitted.time_s(at)}

    def torso_form(self, done: Callable[[], None]) -> Form:
        def use(form: Form) -> None:
            try:
                torso = self._typed_torso(form.values)
                if self._source.live:
                    self._plan = torso
                else:
                    TorsoModel(
                        SourceSignals(self._source), torso
                    )  # which refuses one that the leads are not on
                    self._torso = torso
            except AnalysisError as error:
                raise InputError(sentence(str(error))) from error
            form.closed = True
            done()

        fields = [
            Field("preset", "Preset", hint=f"{', '.join(PRESETS)}; all empty for its own"),
            Field("radius", "Radius", hint="mm"),
            Field("height", "Height", hint="mm"),
        ]
        return Form("Plan for another torso" if self._source.live else "Torso", fields, "use", use)

    def _typed_torso(self, typed: dict[str, str]) -> Torso | None:
        if not any(typed.values()):
            return None
        preset = Torso.preset(typed["preset"].lower()) if typed["preset"] else None
        try:
            radius_mm = float(typed["radius"] or (preset.radius_mm if preset else ""))
            height_mm = float(typed["height"] or (preset.height_mm if preset else ""))
        except ValueError:
            raise InputError("Give a preset, or radius and height as numbers of mm.") from None
        if self.body is None:
            return Torso(radius_mm, height_mm)
        return Torso(
            radius_mm, height_mm, centre_mm=self.body.torso.centre_mm, axis=self.body.torso.axis
        )

    def caption(self) -> str:
        if self.busy:
            return "Measuring…"
        if isinstance(fitted := self.fitted, str):
            return f"no fit, baseline {self._method}"
        beat = fitted.beat
        dropped = f", {len(beat.dropped)} dropped" if beat.dropped else ""
        method = "NO" if beat.method == "none" else beat.method
        return f"{fitted.time_s(0):.2f} s, {method} baseline{dropped}"

    def draw(self, canvas: Canvas, box: Box, page: str, camera: Camera, close: bool) -> None:
        fitted, body = self.fitted, self.body
        if page == SET_UP and self._plan:
            set_up_panel.draw_plan(canvas, box, self._plan, camera)
        elif page == SET_UP and body:
            set_up_panel.draw_set_up(canvas, box, body, fitted, self.lead, camera)
        elif isinstance(fitted, str):
            canvas.paragraph(box.below(1), fitted, Ink.MARK)
        elif page == PATH:
            path_panels.draw_path(canvas, box, fitted, self.index(fitted), self.lead, camera, close)
        else:
            path_panels.draw_measures(canvas, box, fitted, self.index(fitted), self.lead)
