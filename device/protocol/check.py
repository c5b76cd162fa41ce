"""The dry run: judges a protocol against a rig file, with no instrument."""

from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields, replace
from functools import lru_cache
from typing import Any

from eprig.device.protocol import by_hand, expressions, trains
from eprig.device.protocol.basic_steps import Epoch
from eprig.device.protocol.expressions import Scope
from eprig.device.protocol.plan import Plan, PlannedStep, read_plan
from eprig.device.protocol.step import LIVE, Needs, StandIns, Step
from eprig.device.rig.rig_file import RigFile
from eprig.device.text import toml_file
from eprig.hal.drivers import OUTPUTS, build_drivers
from eprig.hal.errors import EprigError, InputError, Refused, Unable
from eprig.hal.instruments import Train
from eprig.hal.safety import setting_rules
from eprig.hal.safety.limits import implausible_limits
from eprig.hal.settings import Problem

MOST_PULSES = 1_000_000
# Any other DAQ is taken to need the 32-bit record, so that a forecast is never too low.
_SIXTEEN_BIT_DAQS = ("dataq-di2108", "dataq-di2108-libusb", "intan-rhx", "mcc-usb1608fs-plus")


@dataclass(frozen=True)
class Entry:
    """A step as it would run. If `estimated`, typical values stand in for measured ones."""

    line: int
    text: str
    starts_s: float
    longest_s: float
    energy_j: float | None  # None with a hand-operated generator
    needs_operator: bool
    estimated: bool


@dataclass(frozen=True)
class Forecast:
    plan: Plan
    timeline: list[Entry]
    longest_s: float
    energy_j: float | None
    disk_mb: float
    battery_s: float
    has_outputs: bool
    notes: list[str]


class Inspector:
    """Applies the guard's own rules, and the drivers' own checks."""

    def __init__(self, rig: RigFile) -> None:
        self.rig = rig
        present = {kind: rig.instruments[kind] for kind in OUTPUTS if kind in rig.instruments}
        self._drivers = build_drivers(present)

    def uploads(self, train: Train) -> list[Train]:
        if self.rig.stimulator_by_hand:
            return [train]
        return trains.uploads(train, self._drivers["stimulator"].most_uneven_pulses)

    def caveats(self, needs: Needs) -> list[str]:
        """What the drivers that a step uses say that they cannot protect against or show."""
        used = (kind for kind, use in (("rf", needs.burns), ("stimulator", needs.trains)) if use)
        said = [text for kind in used for text in getattr(self._drivers.get(kind), "caveats", ())]
        sample_ms = 1000 / self.rig.rate_hz
        brief = any(train.width_ms < sample_ms for train in needs.trains)
        if brief and getattr(self._drivers.get("stimulator"), "sync_as_short_as_pulse", False):
            said.append(
                f"Pulses under {sample_ms:.3g} ms can fall between the sync channel's samples, "
                "and are then not counted or timed. Use wider pulses or a higher `rate_hz`."
            )
        return said

    def needs_operator(self, needs: Needs) -> bool:
        limits = self.rig.limits.pacing
        hazardous = any(setting_rules.hazards_to_confirm(train, limits) for train in needs.trains)
        return hazardous or needs.operator or bool(needs.burns or by_hand.lacks(self.rig, needs))

    def objections_to(self, step: Step, needs: Needs) -> list[EprigError]:
        return [*by_hand.objections(self.rig, step, needs), *self.objections(needs)]

    def objections(self, needs: Needs) -> Iterator[EprigError]:
        limits = self.rig.limits
        for train in needs.trains:
            yield from self._judge("stimulator", setting_rules.TRAIN, train, limits.pacing)
        for burn in dict.fromkeys(needs.burns):
            yield from self._judge("rf", setting_rules.BURN, burn, limits.rf)
        for role in needs.roles:
            if self.rig.index_of(role) is None:
                yield InputError(f'This step needs a channel with role = "{role}" in the rig file.')
        try:
            if needs.channel and self.rig.channel_index(needs.channel) == self.rig.index_of("sync"):
                yield InputError(
                    f"`{needs.channel}` is the sync channel, which shows no heartbeat.",
                    "Give an electrode as `channel`.",
                )
        except InputError as error:
            yield error

    def _judge(self, kind: str, rules: Any, settings: Any, limits: Any) -> Iterator[EprigError]:
        if kind == "stimulator" and self.rig.stimulator_by_hand:
            yield from (Refused(f.message, f.remedy) for f in rules.findings(settings, limits))
        elif kind not in self._drivers:
            yield Refused(f"This rig has no {'RF generator' if kind == 'rf' else kind}.")
        elif findings := rules.findings(settings, limits):
            yield from (Refused(finding.message, finding.remedy) for finding in findings)
        else:
            try:
                if kind == "rf":
                    self._drivers[kind].check(settings.power_w, settings.duration_s)
                else:
                    for part in self.uploads(settings):
                        self._drivers[kind].check(part)
            except InputError as error:
                yield error


def check(text: str, source: str, rig: RigFile, overrides: Scope | None = None) -> Forecast:
    """Raises `InputError` with every problem at once."""
    return _DryRun(text, source, rig, overrides or {}).forecast()


class _DryRun:
    def __init__(self, text: str, source: str, rig: RigFile, overrides: Scope) -> None:
        self._problems: list[Problem] = []
        self._plan = read_plan(text, source, overrides, self._problems)
        self._inspector = Inspector(rig)
        self._lines = toml_file.line_numbers(text)
        self._measured: dict[str, StandIns] = {"live": LIVE}
        self._notes: dict[str, None] = {}
        self._marks: dict[str, float] = {}
        self._pulses = 0
        self._inabilities: set[str] = set()
        self._inspect = lru_cache(maxsize=64)(self._inspect_anew)

    def forecast(self) -> Forecast:
        rig, plan = self._inspector.rig, self._plan
        timeline, clock_s, recorded_s, has_outputs = [], 0.0, 0.0, False
        total_j = 0.0
        for planned in plan.steps:
            if tried := self._try(planned):
                step, needs, estimated = tried
                if isinstance(step, Epoch):
                    if (wait_s := step.wait_s(self._marks, clock_s)) < 0:
                        self._note(planned, "A round may take longer than `every_s`.")
                    clock_s += max(wait_s, 0.0)
                line = toml_file.line_of(planned.place, self._lines)
                asked_j = sum(burn.power_w * burn.duration_s for burn in needs.burns)
                total_j += asked_j
                energy_j = None if needs.burns and rig.rf_by_hand else asked_j
                self._notes |= dict.fromkeys([*by_hand.lacks(rig, needs), *_unseen(rig, needs)])
                self._notes |= dict.fromkeys(self._inspector.caveats(needs))
                attended = self._inspector.needs_operator(needs)
                times = (clock_s, needs.duration_s)
                timeline.append(Entry(line, step.describe(), *times, energy_j, attended, estimated))
                clock_s += needs.duration_s
                recorded_s += needs.duration_s * needs.recorded
                has_outputs |= bool(needs.trains or needs.burns)
            if planned.save_as:
                self._measured[planned.save_as] = step.stand_ins() if tried else planned.kind.gives
        if self._problems:
            raise InputError(toml_file.describe(self._problems, plan.text, plan.source))
        limit_j = rig.limits.rf.max_total_energy_j
        if limit_j is not None and total_j > limit_j:
            note = (
                f"The run may ask for {total_j:g} J, and ends at this rig's limit of {limit_j:g} J."
            )
            self._notes[note] = None
        sample_bytes = 2 if rig.daq["driver"] in _SIXTEEN_BIT_DAQS else 4
        known_j = [entry.energy_j for entry in timeline if entry.energy_j is not None]
        return Forecast(
            plan,
            timeline,
            longest_s=clock_s,
            energy_j=sum(known_j) if len(known_j) == len(timeline) else None,
            disk_mb=recorded_s * rig.rate_hz * len(rig.channels) * sample_bytes / 1e6,
            battery_s=clock_s + rig.pc.battery_reserve_s,
            has_outputs=has_outputs,
            notes=[*implausible_limits(rig.limits), *self._notes],
        )

    def _try(self, planned: PlannedStep) -> tuple[Step, Needs, bool] | None:
        """A step that uses measurements is at fault if no likely value would do, or only luck."""
        try:
            used = sorted(n for n in planned.names() if n.partition(".")[0] in self._measured)
        except InputError:
            used = []  # building the step says where
        trials = [self._trial(planned, case) for case in range(3 if used else 1)]
        passed = [(step, needs) for step, needs, problems in trials if step and not problems]
        if not passed:
            self._problems += trials[0][2]
            return None
        for case, (_, _, problems) in enumerate(trials):
            if problems:
                scope = self._stand_ins(case)
                values = ", ".join(f"{n} is {expressions.look_up(n, scope):g}" for n in used)
                if problems[0].message in self._inabilities:
                    text = f"This step depends on {' and '.join(used)}. {problems[0].message}"
                    self._problems.append(Problem(planned.place, text))
                    return None
                self._note(planned, f"If {values}, the run ends here. {problems[0].message}")
        step, needs = passed[0]
        for train in needs.trains:
            if (parts := len(self._inspector.uploads(train))) > 1:
                self._note(planned, f"This train takes {parts} uploads, with a pause between them.")
        return step, needs, bool(used)

    def _trial(self, planned: PlannedStep, case: int) -> tuple[Step | None, Needs, list[Problem]]:
        problems: list[Problem] = []
        scope = self._stand_ins(case)
        step = planned.build(scope, problems)
        if isinstance(condition := planned.table.get("condition"), str):
            try:
                _try_condition(condition, {**planned.bindings, **scope})
            except InputError as error:
                problems.append(Problem((*planned.place, "condition"), str(error)))
        if step:
            needs, objections = self._inspect(step)
        else:
            needs, objections = Needs(), self._objections_despite(problems, planned, scope)
        return step, needs, problems + [Problem(planned.place, text) for text in objections]

    def _objections_despite(
        self, problems: list[Problem], planned: PlannedStep, scope: Scope
    ) -> list[str]:
        """What the limits say of a step's sound keys: whatever they say however the rest is set."""
        unsound = {problem.place[-1] for problem in problems}
        keys = {key.name: key for key in fields(planned.kind)}
        sound = {k: v for k, v in planned.table.items() if k in keys and k not in unsound}
        verdicts = []
        for filler in (1, 2):
            required = {name: filler for name, key in keys.items() if key.default is MISSING}
            step = replace(planned, table=required | sound).build(scope, [])
            verdicts.append(self._inspect(step)[1] if step else [])
        return [objection for objection in verdicts[0] if objection in verdicts[1]]

    def _inspect_anew(self, step: Step) -> tuple[Needs, list[str]]:
        try:
            needs = step.needs()
        except InputError as error:
            needs, objections = Needs(), [str(error)]
            self._pulses += trains.MOST_PULSES
        else:
            errors = self._inspector.objections_to(step, needs)
            objections = list(dict.fromkeys(map(str, errors)))
            self._inabilities |= {str(error) for error in errors if isinstance(error, Unable)}
            self._pulses += sum(len(train.onsets_ms) for train in needs.trains)
        if self._pulses > MOST_PULSES:
            raise InputError(
                f"The different trains of {self._plan.source} hold more than the limit of "
                f"{MOST_PULSES} pulses."
            )
        return needs, objections

    def _stand_ins(self, case: int) -> Scope:
        return {
            name: {key: values[case] for key, values in gives.items()}
            for name, gives in self._measured.items()
        }

    def _note(self, planned: PlannedStep, text: str) -> None:
        line = toml_file.line_of(planned.place, self._lines)
        self._notes[f"{self._plan.source}:{line}: {text}"] = None


def _unseen(rig: RigFile, needs: Needs) -> Iterator[str]:
    if needs.trains and rig.index_of("sync") is None:
        yield "This rig has no sync channel, so pulses are not counted and pacing gives no TED."
    if needs.trains and rig.pedal is None:
        yield "This rig has no [pedal], so eprig cannot see the emergency stop while it paces."


def _try_condition(condition: str, scope: Scope) -> None:
    for name in expressions.names_in(condition):
        expressions.look_up(name, scope)
    if not isinstance(expressions.evaluate(condition, scope), bool):
        raise InputError(f"`{condition}` is not true or false.", "Compare it: `live.df_hz > 6`.")
