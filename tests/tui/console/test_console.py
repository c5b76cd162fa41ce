"""The console, by keyboard, against a real controller, guard and simulator."""

import asyncio
import os
import signal

import pytest

from eprig.device.client.home import Home
from eprig.tui.console.presence import Presence
from eprig.tui.console.review import ReviewApp
from eprig.tui.console.stop_key import Stopper
from eprig.tui.console.views import Look
from eprig.tui.main import main
from tests.support.rig import RunningRig, finished
from tests.support.waiting import wait_until
from tests.tui.console.driving import drive, operate
from tests.tui.console.settling import resize

PROTOCOL = """
name = "After [b]"
[parameters]
seconds = 9
[[steps]]
do = "prompt"
text = "Is the [red]probe[/] in place?"
[[steps]]
do = "pace"
label = "after"
rate_hz = 3.333
current_ma = 2
duration_s = "seconds"
[[steps]]
do = "wait"
duration_s = 0
[[steps]]
do = "wait"
duration_s = 600
"""


class SharedRig(RunningRig):
    """For tests that leave a rig as they found it. Each sees only its own events."""

    earlier = 0

    def events(self, *kinds):
        events = self.link.call("events", after=self.earlier)["events"]
        return [event for event in events if event["kind"] in kinds]


@pytest.fixture(scope="class")
def running(tmp_path_factory):
    with SharedRig(tmp_path_factory.mktemp("rig")) as rig:
        yield rig


@pytest.mark.slow
def test_a_whole_study_by_keyboard(rig, tmp_path):
    (protocol := tmp_path / "after.toml").write_text(PROTOCOL)

    async def study(operator):
        operator.type("e")
        await operator.sees("species")
        operator.type("R7\trabbit\t\t\t\tbath = Tyrode\n")
        await operator.sees("details are saved")
        operator.type("rwhole\n")
        await operator.sees("REC 0:0", "end rec")
        operator.type("nProbe [bold]moved[/]\n")
        await operator.sees("Noted.")

        operator.type("p3.333\t20\t2\tbefore\n")
        await operator.sees("limit")
        operator.press("up", "up")
        operator.type("2\n")
        await operator.answer("Start pacing?", "3.333 Hz", "2 mA")
        await operator.sees("Pace is done", "TED")

        operator.type("a20\t1.5\n")
        await operator.sees("ARMED")
        assert not rig.sim()["rf_on"]
        await operator.answer("20 W", "1.5 s", "30 J", "Pedal")
        await operator.sees("Ablate is done")

        operator.type(f"o{protocol}\n\n")
        await operator.sees("seconds")
        operator.type("2\n")
        await operator.answer("Run After [b]?", "No problems")
        await operator.answer("Is the [red]probe[/] in place?")
        await operator.sees("2/4")
        operator.type("u")
        await operator.sees("PAUSED")
        operator.type("u")
        await operator.answer("Resume")
        await operator.sees("4/4")
        operator.type("t")
        await operator.answer("Abort")
        await operator.sees("was ended")
        operator.type("r")
        await operator.answer("Stop recording?")
        await operator.sees("not recording")
        operator.press("ctrl+p")
        operator.type("show ev\n")
        await operator.sees("recording ended")
        operator.press("home")
        await operator.sees("Probe [bold]moved[/]")

    drive(rig, study)
    assert rig.eprig("shutdown").returncode == 0
    stored = rig.stored()
    assert stored.subject == {"id": "R7", "species": "rabbit", "bath": "Tyrode"}
    assert [each.label for each in stored.recordings] == ["whole", "before", "", "after"]
    assert stored.protocols[0]["parameters"] == {"seconds": 2}
    (burn,) = (event for event in stored.events if event["kind"] == "rf_ended")
    assert burn["outcome"] == "done"

    async def review(operator):
        screen = await operator.sees("REVIEW", "SIMULATED", "near")
        assert "STOP" not in screen
        operator.press("shift+tab", "home")
        await operator.sees("Probe [bold]moved[/]")

    operate(ReviewApp(rig.home, rig.experiment, Look()), review)


class TestOnOneRig:
    @pytest.fixture
    def rig(self, running):
        running.link.call("stop")
        wait_until(lambda: not running.status()["jobs"])
        running.earlier = running.status()["events"]
        return running

    def test_the_stop_key_works_in_every_dialog_and_after_any_resize(self, rig):
        async def script(operator):
            burn = await asyncio.to_thread(rig.start_burn)
            await operator.sees("DELIVERING", "20 W", "ohm", "°C", "REC 0:0", "0 samples lost")
            for size in ((200, 60), (20, 5), (80, 24), (20, 5)):
                await resize(operator.pilot, *size)
                operator.type("?")
                await operator.sees("DELIVERING", "STOP", "Help")
                operator.press("ctrl+x")
            await resize(operator.pilot, 80, 24)
            operator.type("nhalf a note")
            await operator.sees("half a note")
            assert rig.sim()["rf_on"]
            operator.press("escape")
            await operator.sees("Every output is off", "half a note")
            assert not rig.sim()["rf_on"]
            assert "Stopped by eprig console" in finished(burn).stderr
            operator.press("ctrl+x")

            for count, key in enumerate(["p", "a", "o", "e", "r", "f1", "f2", "ctrl+p"], 2):
                operator.press(key)
                await operator.until(lambda: operator.app.dialog)
                operator.press("escape" if count % 2 else "ctrl+c")
                await operator.until(lambda count=count: len(rig.events("stop")) == count)
                operator.press("ctrl+x")
                await operator.until(lambda: not operator.app.dialog)

        drive(rig, script)

    def test_stray_keys_start_nothing_and_a_question_waits_for_another_dialog(self, rig):
        async def script(operator):
            operator.type("p3\t2\t5\n")
            await operator.sees("Start pacing?")
            for keys in ("\n" * 20, "y" * 20 + "\n", "y\n", " \n"):
                await asyncio.sleep(0.6)
                operator.type(keys)
            await operator.answer(word="no")

            run = {"text": PROTOCOL, "tethered": False}
            operator.type("nye")
            await operator.sees("Note")
            rig.connect().call("run", **run)  # nobody attends it, so the console picks it up
            await operator.sees("A question is waiting")
            operator.type("s\n")
            await operator.sees("probe")
            operator.press("ctrl+x")
            operator.type("yyes\n")
            await operator.answer("probe", word="no")
            await operator.sees("was ended")

        drive(rig, script)
        assert [event["text"] for event in rig.events("note")] == ["yes"]
        assert [event["yes"] for event in rig.events("answer")] == [False]
        assert not rig.events("armed")

    def test_a_mute_terminal_cannot_ablate_and_a_watcher_only_stops(self, rig):
        async def mute(operator):
            operator.type("a20\t5\n")
            await operator.sees("known to be there", "cursor")

        drive(rig, mute, presence=Presence)
        assert not rig.events("armed")

        async def watcher(operator):
            rig.connect().call("run", text=PROTOCOL, tethered=False)
            await operator.sees("WATCHING", "HOLDING")
            operator.type("rnpaoeuty")
            operator.press("ctrl+r", "ctrl+p")
            assert "Pace" not in await operator.sees("Commands")
            operator.press("escape")
            await operator.until(lambda: not rig.status()["jobs"])

        drive(rig, watcher, watching=True)
        assert not rig.events("attached", "command", "paused", "reset")


def test_silence_leaves_no_value_on_screen_and_a_trip_is_explained_and_reset(rig):
    async def script(operator):
        await asyncio.to_thread(rig.start_burn)
        await operator.sees("DELIVERING", "ohm")
        os.kill(rig.pids["guard"], signal.SIGKILL)
        await operator.sees("TRIPPED")
        status = rig.status()
        await operator.sees(*status["trip_message"].split(), *status["trip_remedy"].split())
        while rig.status()["trip"]:  # refused until the new guard is up
            operator.press("ctrl+r")
            await asyncio.sleep(0.5)
        await operator.sees("SAFE", "°C")

        rig.process.send_signal(signal.SIGSTOP)
        screen = await operator.sees("STATE UNKNOWN", "does not answer", "SIMULATED")
        assert not any(word in screen for word in ("°C", "REC", "SAFE", "disk"))
        operator.press("ctrl+c")
        await operator.sees("Every output is off")
        rig.process.send_signal(signal.SIGCONT)
        await operator.sees("°C")

    drive(rig, script)


def test_a_stop_that_is_not_confirmed_says_so(tmp_path):
    stopper = Stopper(Home(tmp_path))
    stopper.press()
    wait_until(lambda: stopper.outcome.confirmed is not None)
    assert stopper.outcome.confirmed is False
    assert "emergency stop" in stopper.outcome.text


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ([], 1, "No controller is running"),
        (["missing.csv"], 2, "missing.csv"),
        (["--sim"], 2, "needs a terminal"),
        (["--sim", "--watch"], 2, "not allowed"),
        (["--rate-hz", "1000"], 2, "under review"),
        (["--seed", "3"], 2, "--sim"),
    ],
)
def test_a_refusal_comes_before_any_screen(tmp_path, monkeypatch, capsys, words, status, cause):
    monkeypatch.setenv("EPRIG_HOME", str(tmp_path))
    assert main(["console", *words]) == status
    out, err = capsys.readouterr()
    assert cause in err
    assert "\x1b" not in out + err
