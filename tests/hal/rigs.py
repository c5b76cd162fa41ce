"""The simulator's setup for the built-in rig, and real drivers on its ports."""

import os
import tomllib

from eprig.device.rig.rig_file import SIMULATED_RIG
from eprig.hal.drivers import DRIVERS, driver_class
from eprig.hal.settings import require_table

RIG = tomllib.loads(SIMULATED_RIG.read_text())
INSTRUMENTS = {kind: RIG[kind] for kind in DRIVERS}


def setup_in(folder, **changes):
    return {
        "seed": 1,
        "lesion": "complete",
        "ports": str(folder / "ports"),
        "socket": str(folder / "simulator.sock"),
        "controller_pid": os.getpid(),
        "linger_s": 0,
        "channels": RIG["channels"],
        "instruments": INSTRUMENTS,
    } | changes


def driver_for(setup, kind):
    table = dict(setup["instruments"][kind])
    cls = driver_class(kind, table.pop("driver"))
    port = f"{'ptylines://' if kind == 'pedal' else ''}{setup['ports']}/{kind}"
    return cls(require_table(cls.Settings, table | {"port": port, "usb_id": ""}))
