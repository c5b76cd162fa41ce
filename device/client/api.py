"""The rig, as a script sees it. Calls block, and every output passes through the guard."""

import base64
import math
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np

from eprig.device.client.aborting import abort
from eprig.device.client.connection import ENDED, require_done
from eprig.device.client.home import Home
from eprig.device.client.launch import Options, private_controller
from eprig.device.client.replies import (
    JobReport,
    RigStatus,
    results_of,
)
from eprig.device.client.results import Ablation, Floats, Metrics, Pacing, Recorded, Samples
from eprig.device.client.script_link import Confirm, ScriptLink, ask_at_terminal
from eprig.device.client.stopping import stop_everything
from eprig.device.protocol import library
from eprig.hal.errors import InputError, Stopped

T = TypeVar("T", Recorded, Pacing, Ablation)
PathLike = str | os.PathLike[str]

_VALUES_AT_ONCE = 1 << 20


class Activity:
    """A step that runs while the script does something else."""

    def __init__(self, link: ScriptLink, job: JobReport) -> None:
        self._link = link
        self._job = job

    @property
    def running(self) -> bool:
        self._job = self._link.advance(self._job, 0.0)
        return self._job["state"] not in ENDED

    def wait(self) -> dict[str, Any]:
        """The step's result. Raises if it ended early."""
        self._job = self._link.finish(self._job)
        return dict(results_of(require_done(self._job))[0])

    def abort(self) -> None:
        """Ends it now. Raises only if it had already failed, or the stop was not confirmed."""
        abort(self._link, self._link.home, self._link.name, self._job["id"])
        with suppress(Stopped):
            self.wait()


class Rig:
    """Made by `connect` or `simulate`. Closing it ends this script's outputs, and no one else's."""

    def __init__(self, link: ScriptLink, endings: ExitStack) -> None:
        self._link = link
        self._endings = endings
        self.channels: tuple[str, ...] = tuple(each["name"] for each in link.rig["channels"])
        self.rate_hz: float = link.rig["rate_hz"]
        self.simulated: bool = link.rig["simulated"]
        self.experiment = Path(link.rig["experiment"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._endings.close()

    def record(self, duration_s: float, *, label: str = "") -> Recorded:
        return _typed(Recorded, self.step("record", duration_s=duration_s, label=label))

    def pace(
        self,
        rate_hz: float,
        current_ma: float,
        duration_s: float,
        *,
        width_ms: float = 2.0,
        biphasic: bool = False,
        label: str = "",
    ) -> Pacing:
        train = {"rate_hz": rate_hz, "current_ma": current_ma, "duration_s": duration_s}
        result = self.step("pace", **train, width_ms=width_ms, biphasic=biphasic, label=label)
        return _typed(Pacing, result)

    def ablate(self, power_w: float, duration_s: float, *, label: str = "") -> Ablation:
        result = self.step("ablate", power_w=power_w, duration_s=duration_s, label=label)
        return _typed(Ablation, result)

    def step(self, do: str, /, **settings: Any) -> dict[str, Any]:
        """Performs any protocol step, and returns its result."""
        return Activity(self._link, self._begin(do, settings)).wait()

    def start(self, do: str, /, **settings: Any) -> Activity:
        """As `step`, but returns once it is confirmed and under way.

        RF then stays on only while the script makes some call at least once a second.
        """
        return Activity(self._link, self._link.await_start(self._begin(do, settings)))

    def run(self, protocol: PathLike, /, **parameters: Any) -> list[dict[str, Any]]:
        """Checks and runs a protocol, and returns each step's result."""
        text, source, stored = library.load(protocol)
        job = self._link.begin("run", text=text, source=source, parameters=stored | parameters)
        return results_of(require_done(self._link.finish(job)))

    def samples(self, last_s: float, channels: Sequence[str] | None = None) -> Samples:
        """The latest samples; fewer if the controller has not run that long."""
        names = (channels,) if isinstance(channels, str) else tuple(channels or self.channels)
        most_s = self._link.rig["history_samples"] / self.rate_hz
        if not 0 < last_s <= most_s:
            raise InputError(f"`last_s` must be above 0 and at most {most_s:g}, not {last_s!r}.")
        stop = self._link.call("status")["sample"]
        start = max(stop - round(last_s * self.rate_hz), 0)
        values, stimuli = np.empty((stop - start, len(names))), []
        for first in range(start, stop, piece := _VALUES_AT_ONCE // len(names)):
            span = {"start": first, "stop": min(first + piece, stop)}
            reply = self._link.call("samples", channels=names, **span)
            block = np.frombuffer(base64.b64decode(reply["values"]), "<f4").reshape(reply["shape"])
            values[first - start :][: len(block)] = block
            stimuli += reply["stimuli"]
        rows = np.array(stimuli, np.intp) - start
        return Samples(values, names, self.rate_hz, start / self.rate_hz, rows)

    def metrics(self, last_s: float = 60.0) -> Metrics:
        status = self._link.call("status")
        course = self._link.call("metrics", since=self._sample_before(status, last_s))
        beats = [beat for beat in course["beats"] if beat["captured"]]
        times_s, df_hz = {}, {}
        for name in self.channels:
            found = [each for each in course["segments"] if each["df_hz"].get(name) is not None]
            times_s[name] = np.array([each["sample"] / self.rate_hz for each in found], float)
            df_hz[name] = np.array([each["df_hz"][name] for each in found], float)
        present = status["metrics"]
        return Metrics(
            ted_ms=present["ted_ms"],
            captured_fraction=present["captured_fraction"],
            ted_reason=present["ted_reason"],
            df_hz=present["df_hz"],
            fibrillating=present["fibrillating"],
            df_reason=present["df_reason"],
            beat_times_s=np.array([beat["sample"] / self.rate_hz for beat in beats], float),
            beat_delays_ms=np.array([beat["delay_ms"] for beat in beats], float),
            segment_times_s=times_s,
            segment_df_hz=df_hz,
        )

    def activations(self, last_s: float = 10.0) -> dict[str, Floats]:
        """Each channel's activation times. With no recording, the first call starts the search."""
        since = self._sample_before(self._link.call("status"), last_s)
        found = self._link.call("metrics", since=since, activations=True)["activations"]
        return {name: np.array(each["samples"]) / self.rate_hz for name, each in found.items()}

    def note(self, text: str) -> None:
        self._link.call("note", text=text)

    def subject(self, /, **changes: str) -> dict[str, str]:
        """Sets the given details of the preparation, and returns them all."""
        return dict(self._link.call("subject", changes=changes)["subject"])

    def status(self) -> dict[str, Any]:
        """As `eprig status --json`."""
        return dict(self._link.call("status"))

    def stop(self) -> None:
        """Switches every output off, whoever started it."""
        stop_everything(self._link.home, self._link.name)

    def reset(self) -> None:
        self._link.call("reset")

    def _sample_before(self, status: RigStatus, last_s: float) -> int:
        if not 0 < last_s < math.inf:
            raise InputError(f"`last_s` must be a number above 0, not {last_s!r}.")
        return max(status["sample"] - round(last_s * self.rate_hz), 0)

    def _begin(self, do: str, settings: dict[str, Any]) -> JobReport:
        return self._link.begin("start", step={**settings, "do": do})


def connect(
    home: PathLike | None = None, *, yes: bool = False, confirm: Confirm | None = None
) -> Rig:
    """Joins the running controller.

    Questions go to `confirm`, or else to the terminal. `yes` answers them, if the rig allows that.
    """
    return _join(Home(home), yes, confirm, ExitStack())


def simulate(
    *,
    seed: int = 0,
    lesion: Literal["complete", "gap", "none"] = "complete",
    rig: PathLike | None = None,
    data: PathLike = Options.data,
    confirm: Confirm | None = None,
) -> Rig:
    """Starts a simulated rig that ends with this script. Without `confirm`, all answers are yes."""
    seed = int(seed) if isinstance(seed, np.integer) else seed
    if type(seed) is not int or not 0 <= seed < 1e14 or lesion not in ("complete", "gap", "none"):
        raise InputError("`seed` is a whole number from 0, and `lesion` complete, gap or none.")
    rig_file = None if rig is None else os.fspath(rig)
    options = Options(rig=rig_file, simulated=True, seed=seed, lesion=lesion, data=os.fspath(data))
    with ExitStack() as endings:
        home, _ = endings.enter_context(private_controller(options))
        return _join(home, False, confirm or (lambda question: True), endings.pop_all())


def _join(home: Home, yes: bool, confirm: Confirm | None, endings: ExitStack) -> Rig:
    with endings:
        name = f"script {Path(sys.argv[0]).name}".strip()
        link = ScriptLink(home, name, yes, confirm or ask_at_terminal)
        endings.callback(link.close)
        return Rig(link, endings.pop_all())


def _typed(cls: type[T], result: dict[str, Any]) -> T:
    values: dict[str, Any] = result | {"path": Path(result["path"])}
    return cls(**{field.name: values[field.name] for field in fields(cls)})
