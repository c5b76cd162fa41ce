"""Progress bars for long offline work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from eprig.tui.text.output import rich_console

T = TypeVar("T")

_LOG_EVERY_S = 5.0
_BAR_WIDTH = 20
SLOW_AFTER_S = 2.0


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Takes the share done. Where standard error is no terminal, it gets a line now and then."""
    from rich.progress import Progress

    console = rich_console(stderr=True)
    if not console.is_interactive:
        yield _progress_lines(title)
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def progress_when_slow(title: str) -> Iterator[Callable[[float], None]]:
    """A bar that appears only once the work has taken a while."""
    due_s = time.monotonic() + SLOW_AFTER_S
    with ExitStack() as stack:
        bar: Callable[[float], None] | None = None

        def report(share: float) -> None:
            nonlocal bar
            if bar or (share < 1 and time.monotonic() >= due_s):
                bar = bar or stack.enter_context(progress_bar(title))
                bar(share)

        yield report


def with_progress(title: str, items: Sequence[T]) -> Iterator[T]:
    with progress_when_slow(title) as progress:
        for done, item in enumerate(items, 1):
            yield item
            progress(done / len(items))


def _progress_lines(title: str) -> Callable[[float], None]:
    due_s, printed = 0.0, -1.0

    def report(share: float) -> None:
        nonlocal due_s, printed
        if share > printed and (share >= 1 or time.monotonic() >= due_s):
            due_s, printed = time.monotonic() + _LOG_EVERY_S, share
            bar = "#" * int(share * _BAR_WIDTH)
            print(f"{title} [{bar:<{_BAR_WIDTH}}] {share:4.0%}", file=sys.stderr, flush=True)

    return report
