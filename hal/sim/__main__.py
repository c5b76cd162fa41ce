"""`python -m eprig.hal.sim SETUP_JSON`: prints `ready` once its ports and socket exist.

With `-` for the setup, it is read from standard input.
"""

import gc
import os
import signal
import sys
from contextlib import closing

from eprig.hal.errors import EprigError, InputError
from eprig.hal.priority import ask_for_priority


def main(arguments: list[str]) -> int:
    # Instruments outlive a Ctrl-C or a lost terminal, and the guard must still reach them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when NumPy loads
    from eprig.hal.sim.process import Simulator
    from eprig.hal.sim.setup import parse_setup

    try:
        if len(arguments) != 1:
            raise InputError(
                "The simulator is started by `eprig serve --sim` or `eprig sim start`."
            )
        simulator = Simulator(parse_setup(sys.stdin.read() if arguments == ["-"] else arguments[0]))
    except (EprigError, OSError) as error:
        print(f"eprig simulator: {error}", file=sys.stderr)
        print(error)  # in place of `ready`, for the controller to pass on
        return 2 if isinstance(error, InputError) else 1
    with closing(simulator):
        signal.signal(signal.SIGTERM, lambda *_: simulator.quit())
        gc.freeze()  # a full collection would hold up replies
        ask_for_priority()  # a real instrument never waits for the PC
        print("ready", flush=True)
        simulator.run()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
