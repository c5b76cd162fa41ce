import select
import threading
import time
from contextlib import contextmanager

from eprig.hal.sim.cable import Cable


@contextmanager
def plugged_in(emulator, path):
    """Serve one emulator on a pseudo-terminal at `path`, from a thread; yields its cable."""
    cable = Cable(emulator, path)
    done = threading.Event()

    def serve():
        while not done.is_set():
            select.select([] if cable.fd is None else [cable.fd], [], [], 0.001)
            cable.pump(time.monotonic())

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield cable
    finally:
        done.set()
        thread.join()
        cable.close()
