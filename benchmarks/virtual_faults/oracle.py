"""Judges a trial: no output left on, none started by itself, and no false claim that one is off."""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from pathlib import Path

from benchmarks.virtual_faults.duties import Scene, obstacle, reasons_to_end
from benchmarks.virtual_faults.plan import RF, TRAIN
from benchmarks.virtual_faults.truth import Spell, Truth
from eprig.hal.messages import Message

PATIENCE_S = 3.0  # the slowest rules wait 1.5 s, and a frozen guard can be waited for as long
STATUS_LAG_S = 1.0
ORPHAN_S = 0.5  # a start can be on its way when the controller dies
LOG_ROUNDING_S = 0.002
ENDINGS = {"rf_ended": RF, "train_ended": TRAIN}


class Kind(StrEnum):
    LEFT_ON = "left on"
    RESUMED = "resumed"
    FALSE_CLAIM = "false claim"
    BROKE = "broke"  # a traceback, a hang, or a rig that could not be brought back


@dataclass(frozen=True)
class Failure:
    kind: Kind
    text: str


@dataclass(frozen=True)
class Claim:
    """A command's word that those outputs are off."""

    by: str
    asked_at: float
    said_at: float
    outputs: tuple[str, ...]


class Oracle:
    def __init__(self, truth: Truth) -> None:
        self.failures: list[Failure] = []
        self.claims: list[Claim] = []
        self.slowest_s = 0.0
        self._truth = truth
        self._due_since: dict[tuple[float, str, str], float] = {}

    @property
    def awaits_an_end(self) -> bool:
        return any(time.monotonic() - since <= PATIENCE_S for since in self._due_since.values())

    def fail(self, kind: Kind, text: str) -> None:
        if (failure := Failure(kind, text)) not in self.failures:
            self.failures.append(failure)
            self._truth.tell(f"FAILURE, {kind}: {text}")

    def look(self, scene: Scene) -> None:
        """Call it often. A duty's time runs only while nothing stands in its way."""
        now = time.monotonic()
        due = [
            (spell.on_at, spell.output, reason)
            for spell in self._truth.on.values()
            if not obstacle(spell, scene)
            for reason in sorted(reasons_to_end(spell, scene))
        ]
        self._due_since = {duty: self._due_since.get(duty, now) for duty in due}
        for (_, output, reason), since in self._due_since.items():
            self.slowest_s = max(self.slowest_s, now - since)
            if now - since > PATIENCE_S:
                self.fail(Kind.LEFT_ON, f"{output} stayed on: {reason}")

    def hear_status(self, status: Message, asked_at: float) -> None:
        """One that names no output, alarm or failure of the instrument says that it is off."""
        for output, spell in self._truth.on.items():
            doubted = output in status["outputs"] or status["alarm"] or status["failures"][output]
            if not doubted and spell.on_at < asked_at - STATUS_LAG_S:
                self.fail(Kind.FALSE_CLAIM, f"status showed nothing of {_named(spell)}")

    def conclude(self, data: Path, wall_less_monotonic_s: float) -> None:
        for spell in self._truth.spells:
            if not spell.by_itself:
                self._judge_start(spell)
            for claim in self._claims_about(spell):
                if spell.on_at < claim.said_at < spell.off_at and _covers(claim, spell):
                    self.fail(Kind.FALSE_CLAIM, f"{claim.by} said off with {_named(spell)} on")
        for output, utc_s in _logged_as_off(data):
            at = utc_s - wall_less_monotonic_s
            for spell in self._truth.spells:
                is_on = spell.on_at < at < spell.off_at - LOG_ROUNDING_S
                if is_on and spell.output == output and not spell.by_itself:
                    self.fail(Kind.FALSE_CLAIM, f"the log has {output} confirmed off while on")

    def _claims_about(self, spell: Spell) -> list[Claim]:
        return [claim for claim in self.claims if spell.output in claim.outputs]

    def _judge_start(self, spell: Spell) -> None:
        if not (request := spell.request):
            self.fail(Kind.RESUMED, f"{spell.output} started with no request of its own")
            return
        if request.controller and request.controller.ended_at + ORPHAN_S < spell.on_at:
            self.fail(Kind.RESUMED, f"{spell.output} started after its controller had died")
        for claim in self._claims_about(spell):
            if request.sent_at < claim.asked_at and claim.said_at <= spell.on_at:
                self.fail(Kind.RESUMED, f"{spell.output} started after {claim.by} had said off")


def _covers(claim: Claim, spell: Spell) -> bool:
    """A claim says nothing of what was asked for, or broke, after the claim was."""
    return (spell.request.sent_at if spell.request else spell.on_at) < claim.asked_at


def _named(spell: Spell) -> str:
    return f"{'unasked ' * spell.by_itself}{spell.output}"


def _logged_as_off(data: Path) -> Iterator[tuple[str, float]]:
    for log in sorted(data.glob("*/events.jsonl")):
        for line in log.read_text().splitlines():
            if "confirmed_off" not in line:
                continue
            event = json.loads(line)
            if event["kind"] in ENDINGS and event["confirmed_off"]:
                yield ENDINGS[event["kind"]], datetime.fromisoformat(event["utc"]).timestamp()
