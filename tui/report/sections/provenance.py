"""All that is needed to do the experiment, and its analysis, again."""

import json
import platform
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from eprig.device.measure.defaults import default_settings
from eprig.device.rig.stored_limits import limits_of
from eprig.device.store.experiment import Experiment
from eprig.device.store.layout import MANIFEST_NAME
from eprig.tui.report.contents import Contents
from eprig.tui.report.markup import Html, facts, in_words, listing, note, tag
from eprig.tui.text.tables import counted

_MOST_PROTOCOLS = 10


def section(contents: Contents) -> Iterator[Html]:
    manifest = read_manifest(contents.experiment) if contents.experiment else {}
    now = {name: version(name) for name in ("eprig", "numpy", "scipy", "matplotlib")}
    software = [("Analysed with", in_words(now | {"python": platform.python_version()}))]
    if "software" in manifest:
        software.insert(0, ("Recorded with", in_words(manifest["software"])))
    yield tag("h3", "Software")
    yield facts(software)
    yield tag("h3", "Analysis")
    yield facts(
        (name, in_words(settings)) for name, settings in default_settings(contents.profile).items()
    )
    if contents.experiment:
        yield from _rig(contents.experiment, manifest)
        yield from _protocols(contents.experiment)


def read_manifest(experiment: Experiment) -> dict[str, Any]:
    """For the keys that `Experiment` does not keep."""
    return dict(json.loads((experiment.path / MANIFEST_NAME).read_bytes()))


def _rig(experiment: Experiment, manifest: dict[str, Any]) -> Iterator[Html]:
    by_role = defaultdict(list)
    for channel in experiment.channels:
        by_role[channel.role].append(channel.name)
    yield tag("h3", f"Rig: {manifest['rig'].get('name', '')}")
    pairs = [(kind, in_words(each)) for kind, each in manifest.get("instruments", {}).items()]
    pairs += [(f"channels, role {role}", ", ".join(names)) for role, names in by_role.items()]
    if limits := limits_of(experiment):
        pairs += [("RF limits", in_words(asdict(limits.rf)))]
        pairs += [("pacing limits", in_words(asdict(limits.pacing)))]
    yield facts(pairs)
    yield listing(experiment.rig_text)


def _protocols(experiment: Experiment) -> Iterator[Html]:
    runs = list({json.dumps(each): each for each in experiment.protocols}.values())
    listed = set()
    for protocol in runs[:_MOST_PROTOCOLS]:
        yield tag("h3", f"Protocol: {protocol.get('name')}")
        parameters = in_words(protocol.get("parameters")) or "none"
        yield facts([("Parameters", parameters), ("SHA-256", protocol.get("sha256"))])
        if (text := str(protocol.get("text"))) not in listed:
            listed.add(text)
            yield listing(text)
    if hidden := len(runs[_MOST_PROTOCOLS:]):
        yield note(f"Left out for length: {counted(hidden, 'run')}, which {MANIFEST_NAME} holds.")
