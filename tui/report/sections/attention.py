"""What a reader must know before trusting any figure."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from eprig.device.measure.signals import unit_doubts
from eprig.tui.report.contents import Contents
from eprig.tui.report.markup import Html, note, table, tag
from eprig.tui.report.sections.log import CAUTIONS, FAULTS, details, trouble
from eprig.tui.text.tables import ABSENT, counted, figure

_MOST_OF_A_KIND = 15


def section(contents: Contents) -> Iterator[Html]:
    logged = contents.experiment.events if contents.experiment else ()
    rows = [
        (figure(contents.time_s(event), ".1f", "s"), kind, details(event))
        for event in logged
        if (kind := trouble(event))
    ]
    rows += [(ABSENT, "finding", text) for text in findings(contents)]
    if not rows:
        if contents.experiment:
            yield tag("p", "No trip, gap or warning was logged.")
        yield note("No damage was found in the samples read. `eprig info` checks them all.")
        return
    # However many warnings there are, a trip must not be lost behind them.
    order = [*FAULTS, *CAUTIONS]
    rows.sort(key=lambda row: order.index(row[1]) if row[1] in order else len(order))
    seen: Counter[str] = Counter()
    shown = []
    for time, kind, text in rows:
        seen[kind] += 1
        if seen[kind] <= _MOST_OF_A_KIND:
            shown.append((time, kind, text))
    styles = ["fault" if kind in FAULTS else "caution" for _, kind, _ in shown]
    yield table([">Time", "Kind", "What happened"], shown, styles)
    for kind, count in seen.items():
        if count > _MOST_OF_A_KIND:
            yield note(f"Left out here: {count - _MOST_OF_A_KIND} more of the kind “{kind}”.")


def findings(contents: Contents) -> list[str]:
    """What making the report found, as opposed to what the controller logged."""
    found = list(contents.warnings)
    found += [text for each in contents.recordings for text in each.recording.warnings]
    found += [text for side in contents.compared_sides or () for text in side.warnings]
    found += unit_doubts(c for each in contents.featured for c in each.selection.channels)
    found += [
        f"The end of burn {burn.number} was never logged."
        for burn in contents.burns
        if not burn.ended
    ]
    if contents.events("controller_started") and not contents.events("controller_ended"):
        found.append("The log has no orderly end: the experiment was cut short, or still runs.")
    return list(dict.fromkeys([*found, *_unfit(contents)]))


def _unfit(contents: Contents) -> Iterator[str]:
    places = defaultdict(list)
    for featured in contents.featured:
        by_verdict = defaultdict(list)
        for channel, reason in featured.unfit.items():
            by_verdict[reason.partition(":")[0]].append(channel.name)
        for verdict, names in by_verdict.items():
            listed = f"{counted(len(names), verdict + ' channel')} ({', '.join(names)})"
            places[listed].append(featured.signals.name)
    for listed, recordings in places.items():
        where = ", ".join(dict.fromkeys(recordings))
        yield f"{listed} in {where}: left out of spectra, Lorenz plots and maps."
