import pkgutil
from importlib import import_module

import pytest

from eprig.hal import safety
from eprig.hal.safety.rulebook import Rulebook
from tests.hal.safety.scenarios import SCENARIOS, Unguarded


def every_rule():
    names = [module.name for module in pkgutil.walk_packages(safety.__path__, "eprig.hal.safety.")]
    found = [value for name in names for value in vars(import_module(name)).values()]
    books = dict.fromkeys(value for value in found if isinstance(value, Rulebook))
    return [(book, name) for book in books for name in book.rules]


def test_every_rule_has_a_name_and_a_scenario_of_its_own():
    assert sorted(name for _, name in every_rule()) == sorted(SCENARIOS)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_rule_does_its_work(name):
    SCENARIOS[name]()


@pytest.mark.parametrize(("book", "name"), [pytest.param(b, n, id=n) for b, n in every_rule()])
def test_without_the_rule_its_scenario_fails(book, name, monkeypatch):
    monkeypatch.setattr(book, "rules", {n: rule for n, rule in book.rules.items() if n != name})
    with pytest.raises(Unguarded):
        SCENARIOS[name]()


def test_a_rule_cannot_silently_replace_its_namesake():
    def too_hot():
        return "Too hot."

    book = Rulebook()
    book.rule()(too_hot)
    with pytest.raises(ValueError, match="too_hot"):
        book.rule()(too_hot)
