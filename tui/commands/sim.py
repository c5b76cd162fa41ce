"""`eprig sim`: asks the simulator itself, so it works with the controller dead."""

import math
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from eprig.device.client.home import Home
from eprig.device.client.launch import Options, end_simulator
from eprig.hal.errors import EprigError, InputError
from eprig.hal.messages import Message, ask
from eprig.tui.commands.options import add_heart_options
from eprig.tui.text.output import print_json, print_result, rich_console

TIMEOUT_S = 5.0
_EXAMPLE_WORDS = {
    "start": "--out emulated.toml",
    "fault": "impedance-rise",
    "stimulator": "start --rate-hz 3 --current-ma 2",
    "catheter": "--x-mm 3 --z-mm -1.5",
    "tachycardia": "start",
}


def define_sim(parser: ArgumentParser) -> None:
    parser.epilog = "Example: eprig sim state"
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for name, handler, summary in (
        ("start", _start, "start emulators that outlive controllers, and write their rig file"),
        ("stop", _stop, "end the emulators"),
        ("state", _state, "show what the emulated instruments are really doing"),
        ("fault", _fault, "inject a fault, clear one, or list them"),
        ("defibrillate", _defibrillate, "shock the simulated heart, which ends any re-entry"),
        ("stimulator", _stimulator, "start or stop a simulated hand-operated stimulator"),
        ("catheter", _catheter, "move the catheter's tip in the simulated torso"),
        ("tachycardia", _tachycardia, "start or stop the simulated torso's tachycardia"),
        ("truth", _truth, "reveal where the focus and the tip really are, to score yourself"),
    ):
        action = actions.add_parser(name, help=summary, description=summary)
        action.epilog = f"Example: eprig sim {name} {_EXAMPLE_WORDS.get(name, '')}".rstrip()
        action.set_defaults(handler=handler)
    start = actions.choices["start"]
    start.add_argument(
        "--out", required=True, type=Path, metavar="RIG", help="the rig file to write, for `serve`"
    )
    start.add_argument("--rig", metavar="NAME", help="the bundled rig or rig file to emulate")
    add_heart_options(start)
    fault = actions.choices["fault"]
    fault.add_argument("name", nargs="?", metavar="NAME", help="leave it out to list the faults")
    fault.add_argument("--clear", action="store_true", help="end this fault, or all if unnamed")
    stimulator = actions.choices["stimulator"]
    stimulator.add_argument("switch", choices=("start", "stop"), help="what to do")
    stimulator.add_argument("--rate-hz", type=float, default=3.333, metavar="R", help="pulse rate")
    stimulator.add_argument("--current-ma", type=float, default=2.0, metavar="I", help="strength")
    catheter = actions.choices["catheter"]
    for axis, way in zip("xyz", ("to the subject's left", "to the front", "up"), strict=True):
        catheter.add_argument(
            f"--{axis}-mm",
            type=float,
            default=0.0,
            metavar="D",
            help=f"{way}; below 0 the other way",
        )
    actions.choices["tachycardia"].add_argument(
        "switch", choices=("start", "stop"), help="what to do"
    )


def _start(arguments: Namespace) -> None:
    from eprig.device.controller.simulation import start_standalone

    options = Options(rig=arguments.rig, seed=arguments.seed, lesion=arguments.lesion)
    pid = start_standalone(Home(), options, arguments.out)
    text = (
        f"The emulators are running. Use them with `eprig serve --rig {arguments.out}`, "
        "and end them with `eprig sim stop`."
    )
    print_result({"pid": pid, "rig": str(arguments.out.absolute())}, text, arguments.json)


def _stop(arguments: Namespace) -> None:
    if not end_simulator(home := Home()):
        raise EprigError(f"No simulator answers in {home.folder}.", "Check EPRIG_HOME.")
    print_result({"stopped": True}, "The emulators have ended.", arguments.json)


def _state(arguments: Namespace) -> None:
    state = _ask({"command": "state"})
    if arguments.json:
        print_json(state)
        return
    rf = f"ON, {state['power_w']:.0f} W" if state["rf_on"] else "off"
    if not state["rf_on"] and state["rf_off_at"] is not None:
        rf += f" for {time.monotonic() - state['rf_off_at']:.1f} s (by {state['rf_off_by']})"
    rows = {
        "RF": rf,
        "Stimulator": "ON" if state["stimulating"] else "off",
        "Pulses so far": state["pulses"],
        "Probe": f"{state['temperature_c']:.1f} °C",
        "Load": f"{state['impedance_ohm']:.0f} ohm",
        "Pedal": "down" if state["pedal_down"] else "up",
        "Emergency stop": "PRESSED" if state["emergency_stop"] else "released",
        "Faults": ", ".join(state["faults"]) or "none",
        "Behind real time": f"{state['lag_s'] * 1000:.0f} ms",
    }
    for label, value in rows.items():
        print(f"{label:<18}{value}")


def _fault(arguments: Namespace) -> None:
    if arguments.name is None and not arguments.clear:
        _list_faults(arguments)
        return
    name = "all" if arguments.name is None else arguments.name
    reply = _ask({"command": "fault", "name": name, "clear": arguments.clear})
    if arguments.json:
        print_json(reply)
    elif arguments.clear:
        print("Cleared every fault." if name == "all" else f"Cleared {name}.")
    else:
        print(f"Injected {name}. End it with `eprig sim fault {name} --clear`.")


def _list_faults(arguments: Namespace) -> None:
    reply = _ask({"command": "faults"})
    if arguments.json:
        print_json(reply)
        return
    from eprig.tui.text.tables import table

    rich_console().print(table(("Fault", "What happens"), reply["faults"].items()))


def _defibrillate(arguments: Namespace) -> None:
    reply = _ask({"command": "defibrillate"})
    print_result(reply, "Shocked the simulated heart.", arguments.json)


def _stimulator(arguments: Namespace) -> None:
    dials = {"rate_hz": arguments.rate_hz, "current_ma": arguments.current_ma}
    if not all(map(math.isfinite, dials.values())):
        raise InputError("The rate and the current must be finite numbers.")
    start = arguments.switch == "start"
    reply = _ask({"command": "stimulator", "dials": dials if start else None})
    print_result(reply, f"The operator is told to {arguments.switch} it.", arguments.json)


def _catheter(arguments: Namespace) -> None:
    by_mm = [arguments.x_mm, arguments.y_mm, arguments.z_mm]
    if not any(by_mm) or not all(map(math.isfinite, by_mm)):
        raise InputError("That is no move.", "Give a distance to --x-mm, --y-mm or --z-mm.")
    reply = _ask({"command": "catheter", "by_mm": by_mm})
    print_result(reply, f"Moved the tip by {math.hypot(*by_mm):.1f} mm.", arguments.json)


def _tachycardia(arguments: Namespace) -> None:
    start = arguments.switch == "start"
    reply = _ask({"command": "tachycardia", "on": start})
    otherwise = "The tachycardia cannot be induced." if start else "The tachycardia has stopped."
    print_result(
        reply, "The tachycardia runs." if reply["tachycardia"] else otherwise, arguments.json
    )


def _truth(arguments: Namespace) -> None:
    truth = _ask({"command": "truth"})
    focus, tip = (", ".join(f"{v:.1f}" for v in truth[key]) for key in ("focus_mm", "tip_mm"))
    state = "firing" if truth["tachycardia"] else "ablated" if truth["focus_ablated"] else "quiet"
    text = f"The focus is at ({focus}) mm and {state}. The tip is at ({tip}) mm"
    print_result(truth, f"{text}, {truth['distance_mm']:.1f} mm from it.", arguments.json)


def _ask(request: Message) -> Message:
    home = Home()
    try:
        return ask(home.simulator_socket, request, TIMEOUT_S)
    except (FileNotFoundError, ConnectionRefusedError) as error:
        raise EprigError(
            f"No simulator is running in {home.folder}.",
            "Start one with `eprig serve --sim` or `eprig sim start`.",
        ) from error
    except OSError as error:
        raise EprigError(
            f"The simulator does not answer ({error.strerror or error}).", f"See {home.log}."
        ) from error
