"""Halves and doubles each constant of TED in turn, and says whether a test notices."""

import argparse
import os
import sys
from importlib import import_module

import pytest

from benchmarks.figures import Figure, show

# Those that decide capture, and those that decide which deflection is timed.
CAPTURE = ("capture", "varying", "templates")
TIMING = ("components", "deflections", "hidden", "wrapping", "patterns", "responses", "windows")
TESTS = ("test_capture_limits", "test_delay_components", "test_delay")
COST_ONLY = {
    "_TEMPLATE_BEATS",
    "_MEDIAN_BEATS",
    "_SINGLE_BEATS",
    "_BATCH_BEATS",
    "_REMEMBERED_BEATS",
    "_MAINS_TRIAL_BEATS",
}


def constants(module):
    """Those that the module itself defines."""
    with open(module.__file__, encoding="utf-8") as source:  # noqa: PTH123
        names = [line.split(" = ")[0] for line in source]
    numbers = [name for name in names if isinstance(getattr(module, name, None), int | float)]
    return [name for name in numbers if name not in COST_ONLY]


def passes(module=None, name="", value=0):
    """Whether the tests pass with a constant changed, in a process of their own."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    if module:
        old = getattr(module, name)
        for key, each in list(sys.modules.items()):
            if key.startswith("eprig.analysis.pacing.") and getattr(each, name, None) is old:
                setattr(each, name, value)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    files = [f"tests/analysis/{each}.py" for each in TESTS]
    os._exit(pytest.main(["-x", "--tb=no", "-p", "no:cacheprovider", *files]))


def measure(names, only):
    import_module("eprig.analysis.pacing.delay")
    if not passes():
        raise SystemExit("The tests fail with nothing changed.")
    for name in names:
        module, unnoticed, changes = import_module(f"eprig.analysis.pacing.{name}"), [], 0
        for constant in (each for each in constants(module) if not only or each in only):
            value = getattr(module, constant)
            larger = (value + 1) / 2 if 0.5 <= value < 1 else value * 2  # a share stays under 1
            for changed in (type(value)(value / 2), larger):
                changes += 1
                if passes(module, constant, changed):
                    unnoticed.append(f"{constant} = {changed:g}")
        what = f"Changes to {name}.py that no test notices, of {changes}"
        yield Figure(
            what, len(unnoticed), most=0 if name in CAPTURE else None, note=", ".join(unnoticed)
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modules", nargs="+", choices=CAPTURE + TIMING, default=CAPTURE + TIMING)
    parser.add_argument("--only", nargs="+", metavar="CONSTANT")
    asked = parser.parse_args()
    return show(measure(asked.modules, asked.only))


if __name__ == "__main__":
    sys.exit(main())
