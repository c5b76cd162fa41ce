"""The page of interlocks must stay true to the rules and the tests."""

import re
from pathlib import Path

from eprig.device.controller.pc import monitor as pc
from eprig.hal.safety.rulebook import Rulebook
from tests.hal.safety.test_rules import every_rule

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/interlocks.md").read_text()
ROWS = [line.split("|")[1:4] for line in PAGE.splitlines() if line.startswith("| ")][1:]


def test_every_test_that_the_page_names_exists():
    sources = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", PAGE))
    assert named
    assert named - set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE)) == set()


def test_every_rule_is_a_control_and_every_control_has_a_test():
    books = [value for value in vars(pc).values() if isinstance(value, Rulebook)]
    rules = {name for _, name in every_rule()} | {name for book in books for name in book.rules}
    controls = set(re.findall(r"`(\w+)`", " ".join(control for _, control, _ in ROWS)))
    assert rules ^ controls == {"unattended"}  # a key of the rig file
    assert [hazard for hazard, control, test in ROWS if control.strip() and not test.strip()] == []
