"""What the screen says about the rig. A stale status yields no number and no state."""

from collections.abc import Iterator
from dataclasses import dataclass

from rich.text import Text

from eprig.hal.messages import Message
from eprig.tui import wording
from eprig.tui.console import palette
from eprig.tui.console.label import one_line
from eprig.tui.console.live import Heard
from eprig.tui.console.stop_key import Outcome

STOP_NOTICE_S = 4.0


@dataclass(frozen=True)
class Reading:
    number: str | None
    unit: str
    detail: str


SILENT = Reading(None, "", "no word from the controller")


def headline(heard: Heard | None, now: float, width: int) -> Text:
    if heard is None:
        return Text.assemble(("  CONNECTING  ", palette.UNKNOWN))
    status, stale = heard.status, heard.is_stale(now)
    state = "state unknown" if stale else status["state"]
    left = Text.assemble((f"  {state.upper()}  ", palette.STATES.get(state, palette.UNKNOWN)), " ")
    if status["simulated"]:
        left.append(" SIMULATED ", palette.SIMULATED).append(" ")
    left.append(one_line(status["rig"]), palette.QUIET)
    if stale:
        return _spread(left, Text(f"silent for {wording.clock(now - heard.at)} ", "bold"), width)
    right = Text()
    if status["recordings"]:
        right.append(f"● REC {wording.clock(status['recordings'][-1]['elapsed_s'])}", palette.FAULT)
    else:
        right.append("not recording", palette.QUIET)
    lost = status["lost_samples"]
    right.append("  ").append(f" {lost} samples lost ", palette.ALARM if lost else palette.QUIET)
    return _spread(left, right, width)


def alerts(heard: Heard | None, stop: Outcome | None, now: float) -> Iterator[tuple[str, str]]:
    """Each with its style, the most urgent first."""
    fresh = heard.status if heard and not heard.is_stale(now) else None
    if fresh and fresh["alarm"]:
        yield f"{fresh['alarm']} Press the emergency stop.", palette.ALARM
    if stop and not stop.confirmed:
        yield stop.text, palette.CAUTION if stop.confirmed is None else palette.ALARM
    elif stop and now - stop.at < STOP_NOTICE_S and not (fresh and fresh["outputs"]):
        yield stop.text, palette.GOOD
    if heard and not fresh:
        cause = heard.failure.message if heard.failure else "The controller does not answer."
        yield f"{cause} Nothing here is current. Esc still switches outputs off.", palette.ALARM
    if not fresh:
        return
    if fresh["trip"]:
        words = fresh["trip_message"], fresh["trip_remedy"], "Then run `eprig reset`."
        yield " ".join(filter(None, words)), palette.ALARM
    for text in (*fresh["failures"].values(), *fresh["warnings"]):
        if text and text not in (fresh["trip_message"] or ""):
            yield text, palette.CAUTION


def ted(status: Message) -> Reading:
    metrics = status["metrics"]
    if metrics["ted_ms"] is None:
        return Reading(None, "", metrics["ted_reason"] or "")
    return Reading(f"{metrics['ted_ms']:.1f}", "ms", f"{metrics['captured_fraction']:.0%} captured")


def df(status: Message) -> Reading:
    metrics = status["metrics"]
    if metrics["df_hz"] is None:
        return Reading(None, "", metrics["df_reason"] or "")
    return Reading(f"{metrics['df_hz']:.2f}", "Hz", "latest segment")


def rf(status: Message) -> Reading:
    readings, burn = status["readings"], status["outputs"].get("rf")
    if not (burn and burn["on"]):
        # With an alarm, or a generator that does not answer, nobody knows that it is off.
        doubt = status["alarm"] or status["failures"].get("rf")
        idle = wording.output("rf", status) if burn else "not confirmed off" if doubt else "off"
        tissue = wording.rf_readings(readings | {"power_w": None, "impedance_ohm": None})
        return Reading(None, "", f"{idle}\n{tissue}")
    left_s = max(burn["duration_s"] - burn["elapsed_s"], 0)
    others = wording.rf_readings(readings | {"power_w": None})
    power = None if readings["power_w"] is None else f"{readings['power_w']:.0f}"
    return Reading(power, "W", f"ON, {left_s:.0f} s left\n{others}")


def activity(status: Message | None, width: int) -> Text:
    if status is None:
        return Text()
    doing = [wording.output(name, status) for name in status["outputs"] if name != "rf"]
    doing += map(wording.job, status["jobs"])
    left = Text(" " + one_line(" · ".join(doing)))
    # What the rig is doing matters more than the PC, whose troubles come as alerts.
    right = Text(f"{wording.pc(status['pc'])} ", palette.QUIET)
    return _spread(left, right if left.cell_len + right.cell_len < width else Text(), width)


def keys() -> Text:
    line = Text.assemble(("  Esc  STOP  ", palette.ALARM))
    for key, does in (("Ctrl-C", "stop"), ("[ ]", "time base"), ("q", "leave; the rig goes on")):
        line.append(f"   {key} ", "bold").append(does, palette.QUIET)
    return line


def _spread(left: Text, right: Text, width: int) -> Text:
    room = width - right.cell_len - 1
    if room < width // 3:
        return left
    left.truncate(room, overflow="ellipsis", pad=True)
    return Text.assemble(left, " ", right)
