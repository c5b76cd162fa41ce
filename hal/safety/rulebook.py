"""An ordered set of rules. A rule is a pure function that returns its objection, or None."""

from collections.abc import Callable, Iterable
from typing import Generic, ParamSpec

from eprig.hal.errors import Refused
from eprig.hal.safety.state import Finding

P = ParamSpec("P")


class Rulebook(Generic[P]):
    def __init__(self) -> None:
        self.rules: dict[str, tuple[Callable[P, str | None], str]] = {}

    def rule(self, remedy: str = "") -> Callable[[Callable[P, str | None]], None]:
        """Add a rule. Its name is the cause that users see and logs keep."""

        def add(objection: Callable[P, str | None]) -> None:
            if objection.__name__ in self.rules:
                raise ValueError(f"there is already a rule `{objection.__name__}`")
            self.rules[objection.__name__] = (objection, remedy)

        return add

    def findings(self, *args: P.args, **kwargs: P.kwargs) -> list[Finding]:
        return [
            Finding(cause, message, remedy)
            for cause, (objection, remedy) in self.rules.items()
            if (message := objection(*args, **kwargs))
        ]


def refuse(findings: Iterable[Finding]) -> None:
    if found := list(findings):
        raise Refused(" ".join(finding.message for finding in found), found[0].remedy)
