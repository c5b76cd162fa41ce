"""The keys of the commands' JSON, against `json_keys.txt`. Nothing in that listing may be lost.

After a deliberate addition, run the test that fails with `EPRIG_JSON_KEYS=extend`.
"""

import os
from pathlib import Path

LISTING = Path(__file__).parents[1] / "json_keys.txt"
# The user or the data name the keys of these.
FREE = ("subject", "parameters", "event_counts")


def keys_of(value, path=""):
    """Such as `channels[].name`."""
    if isinstance(value, dict) and path not in FREE:
        for key, each in value.items():
            yield (inner := f"{path}.{key}" if path else key)
            yield from keys_of(each, inner)
    elif isinstance(value, list):
        for each in value:
            yield from keys_of(each, f"{path}[]")


def require_listed(command, *results):
    """Between them, the results must hold every key that is listed for the command."""
    present = {f"{command}: {key}" for result in results for key in keys_of(result)}
    lines = set(LISTING.read_text("utf-8").splitlines())
    if os.environ.get("EPRIG_JSON_KEYS") == "extend":
        lines |= present
        LISTING.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")
    listed = {line for line in lines if line.startswith(f"{command}: ")}
    lost, new = sorted(listed - present), sorted(present - listed)
    assert not lost, f"This would break scripts that use {lost}."
    assert not new, f"To keep {new} for ever, run this test with EPRIG_JSON_KEYS=extend."
