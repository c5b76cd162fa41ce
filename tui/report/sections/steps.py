"""What each step of a protocol, and each single command, found."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from eprig.device.measure.burns import number
from eprig.device.store.experiment import Event
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.featured import spread
from eprig.tui.report.markup import Html, in_words, note, table
from eprig.tui.text.tables import ABSENT, counted, figure

_MOST_LISTED = 150
_MOST_CURVES = 6
_ROUTINE = ("pace", "record", "ablate")
_WORDS = {
    "current_ma": "threshold {:g} mA",
    "erp_ms": "effective refractory period {:g} ms",
    "longest_delay_ms": "longest delay {:.1f} ms",
    "ted_ms": "TED {:.1f} ms",
    "captured_fraction": "{:.0%} captured",
    "pulses_seen": "{:g} pulses seen",
    "df_hz": "DF {:.2f} Hz",
    "df_variance_hz2": "DF variance {:.3f} Hz²",
    "cycle_ms": "cycle {:.0f} ms",
    "delivered_s": "{:.1f} s delivered",
    "energy_j": "{:.0f} J",
    "permitted_s": "{:.1f} s permitted",
    "ratio": "TED ratio {:.2f}",
}
_UNLISTED = ("record", "samples", "curve", "reason")


def section(contents: Contents) -> Iterator[Html]:
    contents.require_experiment()
    ended = [
        event
        for event in contents.events("step_ended")
        if isinstance(event.get("result"), dict) and event["result"]
    ]
    if not ended:
        raise Absent("No step with a result is logged.")
    special = spread([each for each in ended if each.get("do") not in _ROUTINE], _MOST_LISTED)
    routine = [each for each in ended if each.get("do") in _ROUTINE]
    listed = sorted(special + spread(routine, _MOST_LISTED - len(special)), key=contents.time_s)
    yield table(
        [">Ended", "Step", "Recording", "Result, as measured at the time"],
        [
            (
                figure(contents.time_s(event), ".1f", "s"),
                str(event.get("do")).replace("_", " "),
                event["result"].get("record") or ABSENT,
                _result(event["result"]),
            )
            for event in listed
        ],
    )
    if hidden := len(ended) - len(listed):
        yield note(f"Left out for length: {counted(hidden, 'step')}, which events.jsonl holds.")
    if curves := [event for event in ended if event["result"].get("curve")]:
        drawn = spread(curves, _MOST_CURVES)
        yield contents.picture(
            partial(_draw_curves, contents, drawn),
            "Conduction restitution: the delay of a premature beat against its coupling interval."
            + f" {len(drawn)} of {len(curves)} curves are drawn." * (len(drawn) < len(curves)),
        )


def _result(result: Mapping[str, Any]) -> str:
    parts = []
    for key, value in result.items():
        if key in _UNLISTED or value is None or (key == "lost_samples" and not value):
            continue
        worded = key in _WORDS and number(result, key) is not None
        parts.append(
            _WORDS[key].format(value) if worded else f"{key.replace('_', ' ')}: {in_words(value)}"
        )
    return "; ".join(filter(None, [", ".join(parts), str(result.get("reason") or "")]))


def _draw_curves(contents: Contents, events: list[Event], canvas: Figure) -> None:
    canvas.set_size_inches(9, 3)
    axes = canvas.subplots()
    for event in events:
        curve = event["result"]["curve"]
        coupling_ms, delays_ms = ([each[key] for each in curve] for key in ("s2_ms", "delay_ms"))
        axes.plot(coupling_ms, delays_ms, "o-", label=f"ended at {contents.time_s(event):.0f} s")
    axes.set(xlabel="S1–S2 interval (ms)", ylabel="Delay of S2 (ms)", title="Restitution")
    axes.legend()
