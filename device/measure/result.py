"""What every metric returns. A result's fields are the keys of its JSON."""

import statistics
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar

Row = dict[str, Any]  # one line of a table, by column


@dataclass(frozen=True, kw_only=True)
class ChannelResult:
    """One channel's part of a result. `reason` says why a value is absent."""

    name: str
    number: int
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class Measurement(ABC):
    """One metric over one selection. Times count from the start of the signals."""

    channels: Sequence[ChannelResult]
    doubts: tuple[str, ...] = ()  # what a reader should know before trusting it

    @abstractmethod
    def rows(self) -> Iterable[Row]:
        """The values as a tidy table, for CSV."""

    def observations(self) -> Iterable[Row]:
        """The rows from which summary values are pooled."""
        return self.rows()

    def headline_doubts(self) -> Iterable[str]:
        """Why a figure for the whole selection, such as a median, may mislead."""
        return ()

    def as_json(self) -> dict[str, Any]:
        described: dict[str, Any] = plain_data(self)
        del described["doubts"]
        return described


OneChannel = TypeVar("OneChannel", bound=ChannelResult)


def labelled(channels: Sequence[OneChannel]) -> list[tuple[str, OneChannel]]:
    """Each channel's result under its name, with its number if the name is repeated."""
    names = Counter(each.name for each in channels)
    return [
        (f"{each.name} #{each.number}" if names[each.name] > 1 else each.name, each)
        for each in channels
    ]


def plain_data(value: Any) -> Any:
    """A result, or a part of one, as the dictionaries and lists of JSON."""
    if value is None or isinstance(value, float | int | str):
        return value
    if is_dataclass(value):
        return {each.name: plain_data(getattr(value, each.name)) for each in fields(value)}
    if hasattr(value, "_asdict"):
        return value._asdict()
    return [plain_data(each) for each in value]


def row_time_s(row: Row, default_s: float) -> float:
    """When an observation was made, if its row says so."""
    times_s = (row.get(column) for column in ("stimulus_s", "time_s", "start_s"))
    return next(present(times_s), default_s)


def present(values: Iterable[float | None]) -> Iterator[float]:
    return (value for value in values if value is not None)


def median_of(values: Iterable[float | None]) -> float | None:
    known = list(present(values))
    return statistics.median(known) if known else None


def commonest(reasons: Iterable[str | None]) -> str | None:
    counted = Counter(filter(None, reasons))
    return counted.most_common(1)[0][0] if counted else None


def distinct(doubts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(doubts))
