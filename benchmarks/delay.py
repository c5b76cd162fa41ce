"""Scores TED on seeded made signals of each kind and species, and on a real paced mouse."""

import argparse
import sys
from collections import Counter

import numpy as np

from benchmarks.figures import Figure, show
from benchmarks.signals import DATA, NO_DATA
from eprig.analysis import stimulus_delay
from tests.analysis import made_pacing
from tests.analysis.paced_mouse import paced_mouse

FIRST_SEED = 10_000  # the method was tuned on seeds under 1000


def verdicts(kind, species, seeds):
    recordings = (made_pacing.recording(kind, species, seed) for seed in seeds)
    return Counter(
        made_pacing.verdict(made, made_pacing.measured(made, species)) for made in recordings
    )


def made_signals(seeds):
    yield f"Right / withheld / wrong, of {len(seeds)} recordings each, from seed {seeds[0]}."
    yield f"{'':<27}" + "".join(f"{species:>14}" for species in made_pacing.HEARTS)
    every = {species: Counter() for species in made_pacing.HEARTS}
    visible = {species: Counter() for species in made_pacing.HEARTS}
    for name, kind in made_pacing.KINDS.items():
        row = f"{name.replace('_', ' '):<27}"
        for species in made_pacing.HEARTS:
            counts = verdicts(name, species, seeds)
            every[species] += counts
            if kind in made_pacing.VISIBLE:
                visible[species] += counts
            row += f"{counts['right']} / {counts['withheld']} / {counts['wrong']}".rjust(14)
        yield row if kind in made_pacing.VISIBLE else f"{row}   nothing to time"
    for species in made_pacing.HEARTS:
        wrong = 100 * every[species]["wrong"] / every[species].total()
        right = 100 * visible[species]["right"] / visible[species].total()
        yield Figure(f"TED, {species}: wrong", wrong, "%", most=1)
        yield Figure("  right, where the response can be seen", right, "%", least=90)


def real_mouse():
    what = "Paced beats of m122 within 3 ms of the labels"
    if not DATA.is_dir():
        yield Figure(what, None, lacking=NO_DATA)
        return
    signal, stimuli, rate_hz, labelled_ms = paced_mouse(DATA)
    for species in ("mouse", None):
        result = stimulus_delay(signal, stimuli, rate_hz, species=species)
        given_ms = np.array([beat.delay_ms or np.nan for beat in result.beats])
        right = 100 * np.mean(np.abs(given_ms - labelled_ms) <= 3)
        yield Figure(f"{what}, species {species}", right, "%", least=90, note=result.pattern)


def measure(seeds):
    yield from made_signals(seeds)
    yield from real_mouse()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="for each kind and species")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    asked = parser.parse_args()
    return show(measure(range(asked.first_seed, asked.first_seed + asked.seeds)))


if __name__ == "__main__":
    sys.exit(main())
