"""Finds in an experiment's log the protocol run that a crash or a shutdown cut short."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from eprig.device.protocol.basic_steps import Epoch
from eprig.device.protocol.step import Result
from eprig.device.store.experiment import Event, Experiment


@dataclass(frozen=True)
class InterruptedRun:
    job: int
    name: str
    text: str
    parameters: Result
    results: list[Result]  # of the steps that ended, in order
    first_rounds: dict[str, int]  # the sample at which each timed loop began
    # What is known of the interrupted step's burn. None if it cannot have given one.
    burn: Result | None

    @property
    def step(self) -> int:
        """The number of the first step that did not end."""
        return len(self.results) + 1


def find_interrupted_run(experiment: Experiment, events: Sequence[Event]) -> InterruptedRun | None:
    """Only the latest run can be: there is never more than one at a time."""
    starts = [at for at, event in enumerate(events) if event["kind"] == "run_started"]
    if not starts:
        return None
    started, *later = events[starts[-1] :]
    if _is_over(started["job"], later):
        return None
    results: list[Result] = []
    first_rounds: dict[str, int] = {}
    in_step: list[Event] = []  # since the last step ended
    for event in _while_it_ran(started["job"], later):
        in_step.append(event)
        if event.get("job") != started["job"]:
            continue
        if event["kind"] == "step_started" and event["do"] == Epoch.do:
            if event["settings"]["number"] == 1:
                first_rounds[event["settings"]["loop"]] = event["sample"]
        elif event["kind"] == "step_ended":
            if event["number"] != len(results) + 1:
                raise ValueError(f"the end of step {len(results) + 1} is missing")
            results.append(_with_path(event["result"], experiment))
            in_step = []
    texts = {each["sha256"]: each["text"] for each in experiment.protocols}
    return InterruptedRun(
        job=started["job"],
        name=started["name"],
        text=texts[started["sha256"]],
        parameters=dict(started["parameters"]),
        results=results,
        first_rounds=first_rounds,
        burn=_burn_in(in_step),
    )


def _is_over(job: int, events: Sequence[Event]) -> bool:
    """Whether it ended by itself or by hand, or its operator went on to other work without it."""
    cut_short = False
    for event in events:
        if event["kind"] == "run_ended" and event["job"] == job:
            if not event.get("interrupted"):
                return True
            cut_short = True
        elif event["kind"] == "controller_started":
            cut_short = False
        elif event["kind"] == "reset" and cut_short:
            return True
    return False


def _while_it_ran(job: int, events: Sequence[Event]) -> Iterator[Event]:
    """Leaves out what happened under controllers that did not take the run up."""
    running = True
    for event in events:
        if event["kind"] == "controller_started":
            running = False
        elif event["kind"] == "run_held" and event["job"] == job:
            running = True
        if running:
            yield event


def _with_path(logged: Result, experiment: Experiment) -> Result:
    result = dict(logged)
    if "record" in result:
        result["path"] = str(experiment.path.absolute() / result.pop("record"))
    return result


def _burn_in(events: Sequence[Event]) -> Result | None:
    """A burn counts from its confirmation, which is on disk before RF can start."""
    burn: Result | None = None
    confirmed = armed = False
    for event in events:
        if event["kind"] == "armed":
            armed = event["output"] == "rf"
        elif event["kind"] == "answer" and event["to"] == "confirm":
            confirmed = armed and event["yes"]
        elif event["kind"] == "disarmed":
            confirmed = False
        elif event["kind"] == "rf_ended":
            known = ("delivered_s", "energy_j", "permitted_s")
            burn = {key: event[key] for key in known if key in event}
    if burn is None and confirmed:
        return {}
    return burn
