"""The run directory: who may use it, and which run it belongs to."""

import hashlib
import json
import os
import stat
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from plhpc.errors import InputError
from plhpc.store.files import PARTIAL, make_folder, read_json, set_mode, write_json

FORMAT = "plhpc-run"
FORMAT_VERSION = 2
"""Format 2 added shards, and the arrays that let a partition be reduced on its own."""
MANIFEST = "run.json"
WORKING = ".plhpc"
"""The driver's own folder: its lock, its status, and what it needs only while it runs."""
SCRATCH = Path(WORKING, "scratch")
"""Where rows wait until they are staged."""
LOGS = "logs"
VERSION_SETTING = "the version of plhpc"

_PRIVATE, _SHARED = 0o700, 0o2770
_NOT_CONTENT = {WORKING, LOGS, ".DS_Store"}
_MOST_DIFFERENCES = 6


@dataclass(frozen=True)
class Fingerprint:
    """Everything that decides a run's numbers. The keys are fit to print."""

    settings: Mapping[str, Any]
    """JSON values, which a message can quote."""
    contents: Mapping[str, str] = field(default_factory=dict)
    """Hashes of the parts of the data."""
    totals: Mapping[str, str] = field(default_factory=dict)
    """Hashes that most changes alter, so they are named only when nothing else differs."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(vars(self), sort_keys=True).encode()).hexdigest()[:32]

    def differences(self, stored: "Fingerprint") -> list[str]:
        """How this differs from the fingerprint in a directory."""
        keys = {**stored.settings, **self.settings}
        # Another version has other keys and defaults, none of which the user has changed.
        upgraded = stored.settings.get(VERSION_SETTING) != self.settings.get(VERSION_SETTING)
        found = [
            f"{key} was {_shown(stored.settings.get(key))} and is now "
            f"{_shown(self.settings.get(key))}"
            for key in ([VERSION_SETTING] if upgraded else keys)
            if json.dumps(stored.settings.get(key)) != json.dumps(self.settings.get(key))
        ]
        # A column that only one side reads follows from a setting, which is named already.
        found += _changed(stored.contents, self.contents, shared_only=bool(found))
        return found or _changed(stored.totals, self.totals, shared_only=False)


def flattened(prefix: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables as dotted keys, for `Fingerprint.settings`. Unset keys are left out."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= flattened(f"{prefix}{key}.", value)
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def read_manifest(directory: Path) -> dict[str, Any] | None:
    """The directory's "kind" and "fingerprint", or None if it holds no run."""
    try:
        manifest = read_json(directory / MANIFEST)
    except OSError as error:
        raise InputError(
            f"Cannot read {directory}: {error.strerror}. A run is private to its owner unless "
            "its job says shared = true."
        ) from None
    if manifest is None or manifest.get("format") != FORMAT:
        return None
    if manifest.get("version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{directory} is in format {manifest.get('version')}, and this plhpc reads formats "
            f"up to {FORMAT_VERSION}. Upgrade plhpc."
        )
    return manifest


def holds_run(directory: Path, digest: str) -> bool:
    manifest = read_manifest(directory)
    return manifest is not None and Fingerprint(**manifest["fingerprint"]).digest == digest


def nearest_existing(directory: Path) -> Path:
    return next(path for path in (directory, *directory.absolute().parents) if path.exists())


def check_available(directory: Path) -> None:
    """Raise InputError unless the folder is new, empty, or a run's. This writes nothing."""
    advice = "Choose a new or empty output folder."
    if read_manifest(directory) is not None:
        return
    nearest = nearest_existing(directory)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. {advice}")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"You may not write in {nearest}. {advice}")
    names = sorted(path.name for path in directory.iterdir()) if nearest == directory else []
    if WORKING in names and MANIFEST in names:
        raise InputError(f"{directory / MANIFEST} is damaged, so the run is unknown. {advice}")
    if others := [n for n in names if n not in _NOT_CONTENT and not n.endswith(PARTIAL)]:
        raise InputError(f'{directory} holds "{others[0]}", and is not a plhpc run. {advice}')


def check_same_run(directory: Path, kind: str, fingerprint: Fingerprint) -> bool:
    """Whether the directory holds this run already. Raise InputError if it holds another."""
    if (manifest := read_manifest(directory)) is None:
        return False
    advice = "Choose another output folder, or delete this one to start again."
    if manifest["kind"] != kind:
        raise InputError(f"{directory} holds a {manifest['kind']}, not a {kind}. {advice}")
    if found := fingerprint.differences(Fingerprint(**manifest["fingerprint"])):
        if len(found) > _MOST_DIFFERENCES:
            found[_MOST_DIFFERENCES:] = [f"and {len(found) - _MOST_DIFFERENCES} more"]
        raise InputError(f"{directory} holds a different run: {'; '.join(found)}. {advice}")
    return True


def write_manifest(directory: Path, kind: str, fingerprint: Fingerprint) -> None:
    manifest = {"format": FORMAT, "version": FORMAT_VERSION, "kind": kind}
    write_json(directory / MANIFEST, manifest | {"fingerprint": vars(fingerprint)}, durable=True)


def claim(directory: Path, shared: bool = False) -> None:
    """Make the folder ready for a run, open to its owner or, if `shared`, to its group too.

    The permissions of a folder that holds a run already are left to `set_access`, which the
    driver calls once it knows that the run is its own.
    """
    check_available(directory)
    try:
        directory.mkdir(mode=_PRIVATE, parents=True, exist_ok=True)
        if read_manifest(directory) is None:
            set_access(directory, shared)
        make_folder(directory / WORKING)
    except OSError as error:
        raise InputError(
            f"Cannot write in {directory}: {error.strerror}. Choose another output folder."
        ) from None


def set_access(directory: Path, shared: bool) -> None:
    """Open a run to its group, or close it. The logs hold credentials, and stay as they are."""
    before = stat.S_IMODE(directory.stat().st_mode)
    # An inherited setgid bit stays: project quotas on clusters go by the files' group.
    mode = _SHARED if shared else _PRIVATE | before & stat.S_ISGID
    if before == mode:
        return
    for folder, folders, files in os.walk(directory):
        folders[:] = [name for name in folders if name != LOGS]
        set_mode(Path(folder), mode)
        for path in (Path(folder, name) for name in files):
            if not path.is_symlink():
                set_mode(path, mode & 0o666)


def _changed(old: Mapping[str, str], new: Mapping[str, str], shared_only: bool) -> list[str]:
    keys = [key for key in {**old, **new} if not shared_only or (key in old and key in new)]
    return [f"the data differ in {key}" for key in keys if old.get(key) != new.get(key)]


def _shown(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 200 else f"{text[:197]}..."
