"""Times `eprig analyze bicoherence` on a made array, and PyBispectra on some of the same pairs."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from itertools import permutations
from pathlib import Path

import numpy as np

from eprig.analysis import bispectrum
from eprig.tui.long_work import usable_cores

EPRIG = Path(sys.executable).with_name("eprig")
RATE_HZ, DURATION_S, SURROGATES, TOP_BIN = 1000, 50, 100, 25
PEER_PAIRS = 600


def made_array(channels):
    """Wandering rhythms in noise. A quarter hold 5 Hz, 11 Hz and the sum of those phases."""
    random = np.random.default_rng(0)
    size = RATE_HZ * DURATION_S

    def phase(frequency_hz):
        return np.cumsum(2 * np.pi * frequency_hz / RATE_HZ + random.normal(0, 0.05, size))

    shared = phase(11)
    for index in range(channels):
        own = phase(5)
        other, third = (shared, own + shared) if index < channels // 4 else (phase(11), phase(16))
        yield np.cos(own) + np.cos(other) + np.cos(third) + random.normal(0, 0.1, size)


def run_eprig(signals, folder):
    names = ["time_s", *(f"E{index}" for index in range(len(signals)))]
    columns = np.column_stack([np.arange(signals.shape[1]) / RATE_HZ, *signals])
    np.savetxt(
        path := folder / "array.csv", columns, "%.4f", ",", header=",".join(names), comments=""
    )
    words = ["analyze", "bicoherence", path, "--surrogates", str(SURROGATES), "--json"]
    began = time.perf_counter()
    done = subprocess.run([EPRIG, *words], stdout=subprocess.PIPE, check=True)
    wall_s = time.perf_counter() - began
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return json.loads(done.stdout), wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def run_peer(python, signals, folder):
    """Its result, its number of pairs, and its greatest relative difference from our bispectra."""
    rows = np.array([bispectrum.decimate(signal, RATE_HZ, 100) for signal in signals])
    spectra = bispectrum.Segments(128, 64).spectra(rows, tapered=True)
    pairs = np.array(list(permutations(range(len(rows)), 2)))[:PEER_PAIRS]
    np.savez(
        folder / "given.npz",
        spectra=spectra.transpose(2, 0, 1).astype(complex, order="C"),
        frequencies_hz=np.fft.rfftfreq(128, 1 / 100),
        top_bin=TOP_BIN,
        pairs=pairs,
    )
    script = Path(__file__).with_name("bicoherence_peer.py")
    subprocess.run([python, "-P", script, folder / "given.npz", folder / "peer.npz"], check=True)
    peer = dict(np.load(folder / "peer.npz"))
    bins = np.arange(1, TOP_BIN + 1)
    ours = np.array(
        [bispectrum.cross_bispectra(spectra[a], spectra[[b]], bins)[0] for a, b in pairs]
    )
    return peer, len(pairs), float(np.abs(ours / peer["values"] - 1).max())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=88)
    parser.add_argument("--peer-python", default=sys.executable, help="one that has pybispectra")
    arguments = parser.parse_args()
    if subprocess.run([arguments.peer_python, "-c", "import pybispectra"]).returncode:
        parser.error("install pybispectra, or name a Python that has it with --peer-python")
    signals = np.array(list(made_array(arguments.channels)))
    with tempfile.TemporaryDirectory() as folder:
        result, wall_s, cpu_s, memory_mb = run_eprig(signals, Path(folder))
        peer, peer_pairs, difference = run_peer(arguments.peer_python, signals, Path(folder))
    pairs, index = len(result["pairs"]), result["organization_index"]
    made_index = len(signals) // 4 / len(signals)
    peer_cpu_s = peer["cpu_s"] / peer_pairs * pairs * (SURROGATES + 1)
    print(
        f"eprig: {len(signals)} channels x {DURATION_S} s, {pairs} pairs, {SURROGATES} surrogates, "
        f"from the file to the JSON: {cpu_s:.1f} CPU s on {usable_cores()} cores\n"
        f"PyBispectra {peer['version']}: the bare bispectrum of {peer_pairs} pairs on "
        f"{TOP_BIN} x {TOP_BIN} bins, from ready spectra, compiled: {peer['cpu_s']:.2f} CPU s, "
        f"{peer['wall_s']:.2f} s; for every pair and surrogate that makes {peer_cpu_s:.0f} CPU s"
    )
    figures = [
        ("wall time, s", wall_s, "60 at most", wall_s <= 60),
        ("peak memory, MB", memory_mb, "1000 at most", memory_mb <= 1000),
        (
            "rate over PyBispectra's, by CPU",
            peer_cpu_s / cpu_s,
            "30 at least",
            peer_cpu_s >= 30 * cpu_s,
        ),
        ("greatest relative difference", difference, "0.001 at most", difference <= 1e-3),
        ("organisation index", index, f"{made_index:.4g}, as made", index == made_index),
        ("pairs", pairs, "all", pairs == len(signals) * (len(signals) - 1)),
    ]
    for name, value, target, met in figures:
        print(f"{name:<34}{value:>10.4g}   {target}{'' if met else '   MISSED'}")
    return 0 if all(met for *_, met in figures) else 1


if __name__ == "__main__":
    sys.exit(main())
