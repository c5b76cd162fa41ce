"""Times `eprig analyze bicoherence` on a made array, and PyBispectra on some of the same pairs."""

import argparse
import json
import subprocess
import sys
import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np

from benchmarks.costs import run_eprig
from benchmarks.figures import Figure, show
from eprig.analysis.bicoherence import bispectrum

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


def run_ours(signals, folder):
    names = ["time_s", *(f"E{index}" for index in range(len(signals)))]
    columns = np.column_stack([np.arange(signals.shape[1]) / RATE_HZ, *signals])
    np.savetxt(
        path := folder / "array.csv", columns, "%.4f", ",", header=",".join(names), comments=""
    )
    return run_eprig("analyze", "bicoherence", path, "--surrogates", SURROGATES, "--json")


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


def measure(channels, peer_python, folder):
    signals = np.array(list(made_array(channels)))
    run = run_ours(signals, folder)
    result = json.loads(run.output)
    pairs, made_index = channels * (channels - 1), channels // 4 / channels
    yield f"{channels} channels x {DURATION_S} s, {SURROGATES} surrogates, from a CSV to the JSON."
    yield Figure("Bicoherence: time", run.wall_s, "s", 60, note=f"CPU {run.cpu_s:.1f}")
    yield Figure("  peak memory", run.peak_mb, "MB", 1000)
    yield Figure("  pairs", len(result["pairs"]), least=pairs)
    yield Figure("  organisation index", result["organization_index"], "", made_index, made_index)
    rate = "  rate over PyBispectra's, by CPU"
    if subprocess.run([peer_python, "-c", "import pybispectra"], capture_output=True).returncode:
        yield Figure(rate, None, least=30, lacking="pybispectra")
        return
    peer, peer_pairs, difference = run_peer(peer_python, signals, folder)
    peer_cpu_s = peer["cpu_s"] / peer_pairs * pairs * (SURROGATES + 1)
    yield (
        f"PyBispectra {peer['version']} took {peer['cpu_s']:.2f} CPU s for the bare bispectra of "
        f"{peer_pairs} pairs, so {peer_cpu_s:.0f} s for every pair and surrogate."
    )
    yield Figure(rate, peer_cpu_s / run.cpu_s, "times", least=30)
    yield Figure("  greatest relative difference from it", difference, most=1e-3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=88)
    parser.add_argument("--peer-python", default=sys.executable, help="one that has pybispectra")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        return show(measure(asked.channels, asked.peer_python, Path(folder)))


if __name__ == "__main__":
    sys.exit(main())
