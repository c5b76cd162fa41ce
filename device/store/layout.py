"""The names in an experiment's folder, shared by its writers and its readers."""

from typing import Literal, get_args

FORMAT_VERSION = 1
MANIFEST_NAME = "experiment.json"
EVENTS_NAME = "events.jsonl"
Role = Literal["near", "far", "sync", "ecg", "ventricular", "other"]
ROLES = get_args(Role)
