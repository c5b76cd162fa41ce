"""One simulated rig, kept from trial to trial for as long as its controller lives."""

import os
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

from eprig.device.client.launch import is_running
from eprig.hal.errors import EprigError
from eprig.hal.messages import Message
from tests.support.rig import RunningRig

RECOVERY_S = 20.0
MOST_RECORDINGS = 6  # those of earlier trials run on for a while, and the recorder has a limit


class TrialError(Exception):
    """The trial could not be taken to its end, which counts as a failure."""


def within(patience_s: float, condition, pause_s: float = 0.02):
    """The condition's first true value, or its last false one."""
    deadline = time.monotonic() + patience_s
    while True:
        late = time.monotonic() > deadline
        if (value := condition()) or late:
            return value
        time.sleep(pause_s)


class Station:
    """A recording runs throughout, so that every fault has synced samples to threaten."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.rig = RunningRig(folder, seed=seed)
        self.synced: dict[str, int] = {}
        self.last_status: Message = {}
        self.last_status_at = 0.0
        self._frozen: list[int] = []
        self._clients: list = []
        try:
            self.rig.link.call("start", step={"do": "record", "duration_s": 3000})
            within(RECOVERY_S, lambda: self.status()["recordings"])
        except BaseException:
            self.rig.close()
            raise

    @property
    def alive(self) -> bool:
        return self.rig.process.poll() is None

    def status(self) -> Message:
        status = self.last_status = self.rig.status()
        self.last_status_at = time.monotonic()
        self.synced |= {each["path"]: each["synced_samples"] for each in status["recordings"]}
        return status

    def sample_delay_s(self) -> float:
        """The PC's clock less the sample clock; only a change in it means anything."""
        return -self.status()["time_s"] + self.last_status_at

    def signal(self, process: str, number: int) -> None:
        pid = self.last_status["pids"][process]
        os.kill(pid, number)
        if number == signal.SIGSTOP:
            self._frozen.append(pid)

    def thaw(self) -> None:
        while self._frozen:
            if is_running(pid := self._frozen.pop()):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGCONT)

    def at_end(self, end_client) -> None:
        self._clients.append(end_client)

    def command(self, step: Message) -> None:
        """Attends a step from a thread, which is cheaper than a process of its own."""
        link = self.rig.connect("fault campaign")
        self.at_end(link.close)
        job = link.call("start", step=step, yes=True, present=True)

        def attend() -> None:
            with suppress(EprigError):
                link.follow(job, lambda _: None)

        threading.Thread(target=attend, daemon=True).start()

    def spawn(self, *words: object):
        child = self.rig.spawn(*words)
        self._clients += [child.kill, child.communicate]
        return child

    def recover(self) -> None:
        """Does what an operator would: waits for the instruments, and resets."""

        def ready() -> bool:
            with suppress(EprigError):
                if self.status()["trip"]:
                    self.rig.link.call("reset")
                status = self.status()
                sound = not any(status["failures"].values()) and status["state"] == "safe"
                read = None not in (status["readings"][key] for key in ("power_w", "pedal_down"))
                return sound and read and not any(job["has_outputs"] for job in status["jobs"])
            return False

        if not within(RECOVERY_S, ready, 0.05):
            shown = {key: self.last_status[key] for key in ("state", "trip", "failures")}
            raise TrialError(f"the rig did not recover: {shown}")

    def clear_away(self) -> None:
        clients, self._clients = self._clients, []
        for end in clients:
            end()
        if self.alive:
            for job in self.status()["jobs"]:
                if job["id"] > 1:
                    self.rig.link.call("abort", job=job["id"])
            within(RECOVERY_S, lambda: len(self.status()["recordings"]) <= MOST_RECORDINGS, 0.1)

    def close(self) -> None:
        self.thaw()
        self.rig.close()
