"""The CPU time of recording one value: eprig, a bare read-and-write loop, and BrainFlow."""

import argparse
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from benchmarks import made_daq
from benchmarks.figures import Figure, show
from benchmarks.rigs import running_rig

ARRAY = (128, 2000)
BRAINFLOW = (32, 250)  # the rows and the rate of its synthetic board, which are fixed
SYNC_S = 0.5  # as eprig's recorder
SETTLE_S = 4.0


def floor_ns(channels: int, rate_hz: int, seconds: float) -> float:
    daq, values = made_daq.MadeDaq(), 0
    daq.start(range(channels), rate_hz)
    with tempfile.TemporaryFile(buffering=0) as file:
        began_s = synced_s = time.monotonic()
        used_s = time.process_time()
        while (now_s := time.monotonic()) < began_s + seconds:
            values += file.write(daq.read()) // 2
            if now_s - synced_s >= SYNC_S:
                os.fsync(file.fileno())
                synced_s = now_s
        return 1e9 * (time.process_time() - used_s) / values


def eprig_ns(channels: int, rate_hz: int, seconds: float) -> float:
    text = made_daq.rig_text(channels, rate_hz)
    with made_daq.plugged_in(), running_rig(text, simulated=False) as rig:
        rig.record()
        time.sleep(SETTLE_S)
        percent = sum(rig.cpu_percent(seconds).values())
        status = rig.status()
        if status["lost_samples"] or not (status["recording"] and status["metrics"]["df_hz"]):
            raise SystemExit("eprig lost samples or gave no DF, so its cost would mean nothing.")
    return 1e7 * percent / (channels * rate_hz)


def brainflow_ns(seconds: float, *, to_file: bool) -> float:
    from brainflow import BoardIds, BoardShim, BrainFlowInputParams

    with warnings.catch_warnings(action="ignore"):  # of its use of pkg_resources
        BoardShim.disable_board_logger()
    kind = BoardIds.SYNTHETIC_BOARD
    assert (BoardShim.get_num_rows(kind), BoardShim.get_sampling_rate(kind)) == BRAINFLOW
    board = BoardShim(kind, BrainFlowInputParams())
    with tempfile.TemporaryDirectory() as name:
        board.prepare_session()
        if to_file:
            board.add_streamer(f"file://{name}/rows.csv:w")
        board.start_stream()
        before, used_s = board.get_board_data_count(), time.process_time()
        time.sleep(seconds)
        samples, used_s = board.get_board_data_count() - before, time.process_time() - used_s
        board.stop_stream()
        board.release_session()
        assert not to_file or Path(name, "rows.csv").read_text().count("\n") >= samples
    return 1e9 * used_s / (samples * BRAINFLOW[0])


def measure(seconds: float) -> Iterator[Figure | str]:
    yield f"CPU time for one sample of one channel, over {seconds:g} s each."
    yield "eprig is the whole controller and guard, with its live metrics on every channel."
    for channels, rate_hz in (ARRAY, BRAINFLOW):
        floor, ours = (cost(channels, rate_hz, seconds) for cost in (floor_ns, eprig_ns))
        shape = f"{channels} channels at {rate_hz} Hz"
        yield Figure(f"{shape}: the bare loop", floor, "ns")
        yield Figure(f"{shape}: eprig", ours, "ns", note=f"{ours / floor:.1f} times the floor")
    what = f"{shape}: BrainFlow, to a file"
    if not find_spec("brainflow"):
        yield Figure(what, None, lacking="brainflow")
        return
    theirs = brainflow_ns(seconds, to_file=True)
    yield Figure(what, theirs, "ns", note=f"{theirs / ours:.1f} times eprig")
    yield Figure("  the same, making its signal only", brainflow_ns(seconds, to_file=False), "ns")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each figure")
    seconds = parser.parse_args().seconds
    if not 1 <= seconds <= 1000:
        parser.error("give 1 to 1000 seconds")
    return show(measure(seconds))


if __name__ == "__main__":
    sys.exit(main())
