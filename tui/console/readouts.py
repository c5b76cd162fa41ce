"""What the screen says about the rig. A stale status yields no number and no state."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rich.text import Text

from eprig.device.client.replies import RigStatus
from eprig.tui.console import palette
from eprig.tui.console.label import fitted, one_line, spread, wrapped
from eprig.tui.console.link import StatusReport
from eprig.tui.console.stop_key import StopOutcome
from eprig.tui.text import wording

STOP_NOTICE_S = 4.0
SHORT_NAMES = {"daq": "DAQ", "rf": "RF", "stimulator": "stim", "thermometer": "probe"}

Alert = tuple[str, str]  # its text and its style


@dataclass(frozen=True)
class MeterReading:
    """What a meter shows. With no `number`, the `detail` says why."""

    number: str | None
    unit: str
    detail: str


SILENT = MeterReading(None, "", "no word from the controller")


def headline(report: StatusReport | None, now: float, width: int, watching: bool) -> Text:
    if report is None:
        return Text.assemble(("  CONNECTING  ", palette.UNKNOWN))
    status, stale = report.status, report.is_stale(now)
    state = "state unknown" if stale else status["state"]
    left = Text.assemble((f"  {state.upper()}  ", palette.STATES.get(state, palette.UNKNOWN)), " ")
    if status["simulated"]:
        left.append(" SIMULATED ", palette.SIMULATED).append(" ")
    if status.get("replay"):
        left.append(" REPLAY ", palette.SIMULATED).append(" ")
    if watching:
        left.append(" WATCHING ", palette.UNKNOWN).append(" ")
    right = Text()
    if stale:
        right.append(f"silent for {wording.clock(now - report.at)} ", "bold")
    else:
        longest_s = max((each["elapsed_s"] for each in status["recordings"]), default=None)
        if longest_s is None:
            right.append("not recording", palette.QUIET)
        else:
            right.append(f"● REC {wording.clock(longest_s)}", f"bold {palette.FAULT}")
        lost = status["lost_samples"]
        right.append(" ").append(f" {lost} samples lost ", palette.ALARM if lost else palette.QUIET)
    if left.cell_len + right.cell_len >= width:
        return left + right
    return spread(left.append(one_line(status["rig"]), palette.QUIET), right, width)


def health(status: RigStatus | None, width: int) -> Text:
    """One line about the instruments, the battery and the disk."""
    if status is None:
        return Text()
    line, pc, wide = Text(), status["pc"], width >= 150
    battery = "  battery " if width >= 100 else "  bat "
    for name, failure in status["failures"].items():
        if failure:
            if wide:
                line.append("  ")
            line.append(f" {SHORT_NAMES.get(name, name)} FAULT ", palette.ALARM)
        elif wide:
            line.append(f"  {wording.INSTRUMENTS[name]} ", palette.QUIET).append("ok", "green")
    if (faults := sum(map(bool, status["failures"].values()))) > 1 and not wide:
        line = Text.assemble((f" {faults} FAULTS ", palette.ALARM))
    elif not line:
        line.append("instruments ", palette.QUIET).append("ok", "green")
    if pc["battery_percent"] is None:
        line.append("  mains" if pc["on_mains"] else "  no battery", palette.QUIET)
    else:
        line.append("  mains " if pc["on_mains"] else battery, palette.QUIET)
        line.append(f"{pc['battery_percent']:.0f}%")
        if width >= 100 and pc["battery_left_s"] is not None:
            line.append(f" {pc['battery_left_s'] / 60:.0f} min")
    free_mb = pc["disk_free_mb"]
    free = "?" if free_mb is None else f"{free_mb / 1000:.{int(free_mb < 10_000)}f} GB"
    return line.append("  disk ", palette.QUIET).append(f"{free} ")


def stop_alerts(stop: StopOutcome | None, status: RigStatus | None, now: float) -> Iterator[Alert]:
    if stop and not stop.confirmed:
        yield stop.text, palette.CAUTION if stop.confirmed is None else palette.ALARM
    elif stop and now - stop.at < STOP_NOTICE_S and not (status and status["outputs"]):
        yield stop.text, palette.GOOD


def alerts(
    report: StatusReport | None, stop: StopOutcome | None, now: float, watching: bool
) -> Iterator[Alert]:
    """Yields the alerts, which are always shown in full, the most urgent first."""
    fresh = report.status if report and not report.is_stale(now) else None
    if fresh and fresh["alarm"]:
        yield f"{fresh['alarm']} Press the emergency stop.", palette.ALARM
    yield from stop_alerts(stop, fresh, now)
    if report and not fresh:
        cause = report.failure.message if report.failure else "The controller does not answer."
        yield f"{cause} Nothing here is current. Esc still stops.", palette.ALARM
    if fresh and fresh["trip"]:
        words = fresh["trip_message"], fresh["trip_remedy"], "" if watching else "Ctrl-R resets."
        yield " ".join(filter(None, words)), palette.ALARM


def warnings(status: RigStatus) -> list[str]:
    """The standing warnings.

    The sleep lock's comes last: it may stand all day, and must not hide a new one.
    """
    texts = filter(None, (*status["failures"].values(), *status["warnings"]))
    new = (text for text in texts if text not in (status["trip_message"] or ""))
    return sorted(new, key=lambda text: "go to sleep" in text)


def bands(shown: Iterable[Alert], width: int) -> list[Text]:
    return [
        fitted(Text(f" {line.plain}", style), width)
        for text, style in shown
        for line in wrapped(one_line(text), width - 2)
    ]


def warning_line(status: RigStatus | None, width: int) -> list[Text]:
    """One row with the first warning and a count of the others, or no row."""
    if not (texts := warnings(status) if status else []):
        return []
    more = f"+{len(texts) - 1} more " if len(texts) > 1 else ""
    right = Text.assemble((more, "bold yellow"), ("F2 ", palette.KEY))
    return [spread(Text(f" ! {one_line(texts[0])}", "yellow"), right, width)]


def details(status: RigStatus | None) -> list[tuple[str, str]]:
    if status is None:
        return [("State", "Unknown: the controller does not answer.")]
    trip = f"{status['trip_message']} {status['trip_remedy']}" if status["trip"] else None
    rows = [
        ("State", status["state"]),
        ("Alarm", status["alarm"]),
        ("Trip", trip),
        *(("Warning", text) for text in status["warnings"]),
        *((wording.INSTRUMENTS[name], text or "ok") for name, text in status["failures"].items()),
        ("PC", wording.pc(status["pc"])),
        ("TED", wording.ted(status["metrics"])),
        ("DF", wording.df(status["metrics"])),
        *(("Doing", wording.job(job)) for job in status["jobs"]),
        ("Experiment", status["experiment"]),
    ]
    return [(name[0].upper() + name[1:], text) for name, text in rows if text]


def ted(status: RigStatus) -> MeterReading:
    metrics = status["metrics"]
    if metrics["ted_ms"] is None:
        return MeterReading(None, "", metrics["ted_reason"] or "")
    return MeterReading(
        f"{metrics['ted_ms']:.1f}", "ms", f"{metrics['captured_fraction']:.0%} captured"
    )


def df(status: RigStatus) -> MeterReading:
    metrics = status["metrics"]
    if metrics["df_hz"] is None:
        return MeterReading(None, "", metrics["df_reason"] or "")
    return MeterReading(f"{metrics['df_hz']:.2f}", "Hz", "last 2 s")


def rf(status: RigStatus) -> MeterReading:
    readings, burn = status["readings"], status["outputs"].get("rf")
    if not (burn and burn["on"]):
        tissue = wording.rf_readings(readings | {"power_w": None, "impedance_ohm": None})
        return MeterReading(None, "", f"{_rf_state_while_not_on(status)}\n{tissue}")
    left_s = max(burn["duration_s"] - burn["elapsed_s"], 0)
    others = wording.rf_readings(readings | {"power_w": None})
    power = None if readings["power_w"] is None else f"{readings['power_w']:.0f}"
    on = "PERMITTED" if burn.get("hand_operated") else "ON"
    return MeterReading(power, "W", f"{on}, {left_s:.0f} s left\n{others}")


def _rf_state_while_not_on(status: RigStatus) -> str:
    readings, failures = status["readings"], status["failures"]
    if "rf" not in failures:
        return "no generator"
    if status["outputs"].get("rf"):
        return "armed"
    # With an alarm, or a generator that does not answer, nobody knows that it is off.
    if status["alarm"] or failures["rf"]:
        return "not confirmed off"
    if "relay_closed" in readings:
        return "relay open" if readings["relay_closed"] is False else "relay not read"
    return "off"


def meter_line(status: RigStatus | None, width: int) -> Text:
    """The three meters in one row, for a small screen."""
    if status is None:
        return Text(f" {SILENT.detail}", palette.QUIET)
    cells = []
    for name, reading in (("TED", ted(status)), ("DF", df(status)), ("RF", rf(status))):
        absent = "" if name == "RF" else "-- "
        value = absent if reading.number is None else f"{reading.number} {reading.unit} "
        detail = one_line(reading.detail.strip().replace("\n", ", "))
        burning = name == "RF" and "rf" in status["outputs"] and status["outputs"]["rf"]["on"]
        if burning:
            cells.append(Text.assemble((f" RF {value}{detail} ", palette.CAUTION)))
        else:
            cells.append(Text.assemble((f" {name} {value}", "bold"), (detail, palette.QUIET)))
    rest = width - min(max(cells[2].cell_len + 1, width // 4), width * 6 // 10)
    first = rest * 11 // 20
    sizes = first, rest - first, width - rest
    return Text().join(map(fitted, cells, sizes))


def activity(status: RigStatus | None, width: int) -> Text:
    if status is None:
        return Text()
    jobs = [job for job in status["jobs"] if job["is_run"] or job["name"] != "record"]
    if not jobs:
        return Text(" No output or protocol is running.", palette.QUIET)
    job = max(jobs, key=lambda job: (job["is_run"], job["has_outputs"]))
    step, left, right = job["step"], Text(" "), Text()
    if job["is_run"]:
        left.append_text(
            fitted(Text(one_line(job["name"]), "bold"), min(len(job["name"]), width // 4))
        )
        left.append(f" {step['number']}/{step['of']}  " if step else "  ", "bold")
    waits = [each["waiting_for"] for each in status["outputs"].values() if each["waiting_for"]]
    if job["state"] == "paused":
        left.append(" PAUSED ", palette.CAUTION)
    elif job["state"] == "holding":
        left.append(" HOLDING ", palette.CAUTION)
        question = job["question"]["text"] if job["question"] else ""
        left.append(" " + one_line(job["holding"] or question))
    elif waits:
        left.append(f" {waits[0]} ", palette.CAUTION)
    elif step:
        if job["pausing"]:
            left.append(" PAUSING ", palette.CAUTION).append(" ")
        left.append(one_line(step["text"]))
        on = [each for each in status["outputs"].values() if each["on"]]
        done_s, whole_s = step["elapsed_s"], step["longest_s"]
        if on:
            done_s, whole_s = on[0]["elapsed_s"], on[0]["duration_s"]
        right = _progress(done_s, whole_s, width // 8)
    return spread(left, right, width)


def _progress(done_s: float, whole_s: float, cells: int) -> Text:
    if not whole_s:
        return Text()
    full = round(min(done_s / whole_s, 1) * cells)
    times = f" {wording.clock(done_s)}/{wording.clock(round(whole_s))} "
    return Text.assemble(("━" * full, "bright_cyan"), ("·" * (cells - full), palette.QUIET), times)
