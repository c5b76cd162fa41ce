"""The controller's status and other stock phrases, the same in commands and in the console."""

from collections.abc import Sequence

from eprig.device.client.replies import (
    JobReport,
    LiveValues,
    PcReport,
    RigStatus,
)
from eprig.hal.safety.wire import LatestReadings

INSTRUMENTS = {
    "daq": "DAQ",
    "stimulator": "stimulator",
    "rf": "RF generator",
    "thermometer": "thermometer",
    "pedal": "pedal",
}


def clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


def sentence(reason: str) -> str:
    return f"{reason[:1].upper()}{reason[1:]}."


def listed(names: Sequence[str], most: int = 6) -> str:
    more = len(names) - most
    return ", ".join(names[:most]) + f" and {more} more" * (more > 0)


def ted(metrics: LiveValues) -> str:
    if metrics["ted_ms"] is None:
        return f"none: {metrics['ted_reason']}"
    words = f"{metrics['ted_ms']:.1f} ms, {metrics['captured_fraction']:.0%} captured"
    pattern = metrics.get("ted_pattern")
    return words if pattern in (None, "1:1", "intermittent") else f"{words}, {pattern}"


def df(metrics: LiveValues) -> str:
    if metrics["df_hz"] is None:
        return f"none: {metrics['df_reason']}"
    return f"{metrics['df_hz']:.2f} Hz"


def rf_readings(readings: LatestReadings) -> str:
    styles = {
        "{:.0f} W": readings["power_w"],
        "{:.0f} ohm": readings["impedance_ohm"],
        "{:.1f} °C": readings["temperature_c"],
    }
    return ", ".join(style.format(value) for style, value in styles.items() if value is not None)


def energy(energy_j: float | None) -> str:
    return "unknown" if energy_j is None else f"{energy_j:.0f} J"


def output(name: str, status: RigStatus) -> str:
    state, what = status["outputs"][name], "RF" if name == "rf" else "Pacing"
    if not state["on"]:
        return f"{what} armed. {state['waiting_for'] or ''}".strip()
    on = "PERMITTED" if state.get("hand_operated") else "ON"
    left = f"{what} {on}, {max(state['duration_s'] - state['elapsed_s'], 0):.0f} s left"
    return f"{left}: {rf_readings(status['readings'])}" if name == "rf" else left


def job(described: JobReport) -> str:
    step, question = described["step"], described["question"]
    doing = step["text"] if step else "Starting"
    doing = described["holding"] or (question["text"] if question else doing)
    if not described["is_run"]:
        return f"{doing}, from {described['owner']}"
    place = f", step {step['number']} of {step['of']}" if step else ""
    return f"{described['name']}{place}, {described['state']}: {doing}"


def pc(state: PcReport) -> str:
    power = "on mains" if state["on_mains"] else "on battery"
    if state["battery_percent"] is not None:
        power += f", battery {state['battery_percent']:.0f}%"
    if state["battery_left_s"] is not None:
        power += f" ({state['battery_left_s'] / 60:.0f} min)"
    free_mb = state["disk_free_mb"]
    return power if free_mb is None else f"{power}, {free_mb / 1000:.1f} GB free"
