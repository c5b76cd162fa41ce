"""PyBispectra's side of `benchmarks.bicoherence`. It needs no eprig, so any Python can run it."""

import sys
import time

import numpy as np
import pybispectra


def main(source, target):
    given = np.load(source)
    spectra, frequencies_hz = given["spectra"], given["frequencies_hz"]
    band_hz = (frequencies_hz[1], frequencies_hz[given["top_bin"]])
    a, b = (tuple(column) for column in given["pairs"].T.tolist())
    peer = pybispectra.Bispectrum(spectra, frequencies_hz, 2 * frequencies_hz[-1], verbose=False)

    def half_plane(indices):
        peer.compute(indices, band_hz, band_hz)
        return peer.results.get_results()

    half_plane(((0,), (1,), (0,)))  # compiles
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    # It computes f1 <= f2 only; the other half is the same product with its first terms swapped.
    upper, lower = half_plane((a, b, a)), half_plane((b, a, a)).swapaxes(1, 2)
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    values = np.where(np.isnan(upper), lower, upper)
    np.savez(target, values=values, wall_s=wall_s, cpu_s=cpu_s, version=pybispectra.__version__)


if __name__ == "__main__":
    main(*sys.argv[1:])
