"""Seeded damage to binary files."""

import random

from eprig.device.files import open_recording
from eprig.hal.errors import InputError

_WORDS = (b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"\0\0\0\x10", b"\0\0\xc0\x7f")


def damaged(content, seed, header_bytes):
    """Cut short, or with a few bytes or counts changed."""
    chance, copy = random.Random(seed), bytearray(content)
    if seed % 4 == 0:
        return content[: chance.randrange(len(content))]
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(min(len(content), header_bytes) - 4)
        if seed % 2:
            copy[at] = chance.randrange(256)
        else:
            copy[at & ~3 : (at & ~3) + 4] = chance.choice(_WORDS)
    return copy


def survey_damage(content, path, *, rounds, header_bytes=4096, **options):
    """Counts the copies that are refused. Any other exception is the caller's failure."""
    refused = 0
    for seed in range(rounds):
        path.write_bytes(damaged(content, seed, header_bytes))
        try:
            recording = open_recording(path, **options)
            stop = min(recording.samples, 5000)
            assert recording.read(stop=stop).shape == (stop, len(recording.channels))
            recording.read(start=recording.samples - stop)
        except InputError:
            refused += 1
    return refused
