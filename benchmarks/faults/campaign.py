"""Shares trials among rigs that run side by side."""

import shutil
import sys
import tempfile
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from benchmarks.faults.catalogue import Case
from benchmarks.faults.station import Station
from benchmarks.faults.trial import FalseTripError, Outcome, Pace, Trial

ATTEMPTS = 5


def run_trials(
    trials: Iterable[tuple[int, Case]], seed: int, rigs: int, pace: Pace, folder: Path
) -> list[Outcome]:
    """The files of a rig on which a trial failed stay in `folder`."""
    outcomes = [Outcome(number, case) for number, case in trials]
    waiting = deque(outcomes)
    with ThreadPoolExecutor(rigs) as pool:
        try:
            for worker in [pool.submit(_work, waiting, seed, pace, folder) for _ in range(rigs)]:
                worker.result()
        finally:
            waiting.clear()  # after Ctrl-C, each rig ends with its present trial
    return outcomes


def _work(waiting: deque[Outcome], seed: int, pace: Pace, folder: Path) -> None:
    station = None
    try:
        while True:
            try:
                outcome = waiting.popleft()
            except IndexError:
                return
            # A rig that cannot start ends the campaign: no other trial would fare better.
            station = station or Station(Path(tempfile.mkdtemp(dir=folder)), seed)
            try:
                _attempt(station, outcome, seed, pace)
            except Exception as error:  # noqa: BLE001 (counted as a failure, and the rest go on)
                outcome.problems.append(f"{type(error).__name__}: {error}")
            if outcome.failures:
                case, where = outcome.case, station.rig.folder
                said = f"{case.fault.name}, {case.activity}: {'; '.join(outcome.failures)}"
                print(f"Trial {outcome.number} FAILED ({said}). See {where}", file=sys.stderr)
            if outcome.failures or not station.alive:
                _retire(station, keep=bool(outcome.failures))
                station = None
    finally:
        if station:
            _retire(station, keep=False)


def _attempt(station: Station, outcome: Outcome, seed: int, pace: Pace) -> None:
    for _ in range(ATTEMPTS):
        try:
            Trial(station, outcome, Random(f"{seed} trial {outcome.number}"), pace).run()
        except FalseTripError as trip:
            outcome.false_trips.append(str(trip))
            station.clear_away()
        else:
            return
    outcome.problems.append(f"the output never lasted until the fault: {outcome.false_trips[-1]}")


def _retire(station: Station, *, keep: bool) -> None:
    station.close()
    if not keep:
        shutil.rmtree(station.rig.folder)
