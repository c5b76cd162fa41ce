"""Starts the simulator, and points a rig's instruments at its ports."""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO

from eprig.device.client.home import Home
from eprig.device.client.launch import Options, end_simulator, simulator_is_standalone
from eprig.device.rig.checks import BY_HAND
from eprig.device.rig.rig_file import SIMULATED_RIG, RigFile, parse_rig, read_rig_text
from eprig.hal.errors import EprigError, InputError
from eprig.hal.messages import Message, ask
from eprig.hal.transport.usb_link import SIMULATED

LINGER_S = 120.0  # so that `eprig sim state` can tell what a killed controller left on
TIMEOUT_S = 5.0
STANDALONE_HEADING = "# Written by `eprig sim start`. Its ports lead to emulators.\n"


class SimulatedOperator:
    """Does an operator's tasks at a simulator. At a real rig they are left to a person."""

    def __init__(self, simulator_socket: str | None) -> None:
        self._socket = simulator_socket

    def do(self, task: str, **details: object) -> None:
        if self._socket:
            ask(Path(self._socket), {"command": task, **details}, TIMEOUT_S)


class Simulation:
    """The simulator's process. It ends soon after this one, unless it is `standalone`."""

    def __init__(
        self,
        rig: RigFile,
        home: Home,
        options: Options,
        *,
        standalone: bool = False,
        log: IO[bytes] | None = None,
    ) -> None:
        if rig.daq["driver"] == "replay":
            raise InputError("A replay has nothing to simulate.", "Leave out `--sim`.")
        if simulator_is_standalone(home):
            raise EprigError(
                f"Emulators from `eprig sim start` are running in {home.folder}.",
                "Serve the rig file that it wrote, without `--sim`, or run `eprig sim stop`.",
            )
        end_simulator(home)
        self._home = home
        self._tables = rig.instruments
        torso = rig.torso and rig.torso.cylinder()
        setup = {
            "seed": options.seed,
            "lesion": options.lesion,
            "ports": str(home.simulator_ports),
            "socket": str(home.simulator_socket),
            "controller_pid": None if standalone else os.getpid(),
            "linger_s": 2.0 if options.tied else LINGER_S,
            "rate_hz": rig.rate_hz,
            "channels": [asdict(channel) for channel in rig.channels],
            "instruments": rig.instruments,
            "stimulator_by_hand": rig.stimulator_by_hand,
            "torso": torso and {"radius_mm": torso.radius_mm, "height_mm": torso.height_mm},
        }
        with tempfile.TemporaryFile() as given:  # a wide rig would not fit in one argument
            given.write(json.dumps(setup).encode())
            given.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "eprig.hal.sim", "-"],
                stdin=given,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )
        self.pid = self._process.pid

    @property
    def instruments(self) -> dict[str, Message]:
        """Ask once it is ready."""
        return {kind: self._rewired(kind, table) for kind, table in self._tables.items()}

    def await_ready(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            if (line := output.readline()) != b"ready\n":
                why = (line + output.read()).decode(errors="replace").strip()
                raise EprigError("The simulator did not start.", why or f"See {self._home.log}.")

    def leave_running(self) -> None:
        self._process.returncode = os.EX_OK  # it is meant to outlive us, so Popen need not warn

    def close(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(TIMEOUT_S)
        self._process.kill()
        self._process.wait()

    def _rewired(self, kind: str, table: Message) -> Message:
        if "command_port" in table:
            return table | {"command_port": int((self._home.simulator_ports / kind).read_text())}
        path = self._home.simulator_ports / kind
        if not os.path.lexists(path):  # the PC has no link to it
            return table
        has_lines = kind == "pedal" or table["driver"] == BY_HAND
        scheme = SIMULATED if path.is_socket() else "ptylines://" if has_lines else ""
        kept = {key: value for key, value in table.items() if not key.startswith("usb_")}
        return kept | {"port": f"{scheme}{path}"}


def start_standalone(home: Home, options: Options, out: Path) -> int:
    """Start emulators that outlive controllers, and write their rig file. Returns their pid."""
    import tomli_w

    source = Path(options.rig or SIMULATED_RIG)
    text = read_rig_text(source)
    rig = parse_rig(text, str(source))
    if out.exists() and not out.read_bytes().startswith(STANDALONE_HEADING.encode()):
        raise InputError(f"{out} exists, and eprig never overwrites.", "Give another `--out`.")
    with home.claim(), home.log.open("ab") as log:  # or we would end a controller's simulator
        simulation = Simulation(rig, home, options, standalone=True, log=log)
        try:
            simulation.await_ready()
            leads = {"simulator": str(home.simulator_socket), **simulation.instruments}
            out.write_text(STANDALONE_HEADING + tomli_w.dumps(tomllib.loads(text) | leads))
        except BaseException:
            simulation.close()
            raise
    simulation.leave_running()
    return simulation.pid
