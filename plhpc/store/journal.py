"""A journal of the pooled solver's sums, so that a resumed run replays them without tasks."""

import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from plhpc.store.chunks import DamagedError, read_sealed, write_sealed
from plhpc.store.directory import WORKING
from plhpc.store.files import make_folder


class Journal:
    """JSON values by key, with one file for each round. With no directory it keeps nothing."""

    def __init__(self, directory: Path | None, run: str = "") -> None:
        self._folder = None if directory is None else directory / WORKING / f"rounds-{run}"
        self._known: dict[str, Any] = {}
        for path in self._folder.glob("*.round") if self._folder else ():
            with suppress(DamagedError):  # that round is done again
                self._known |= json.loads(read_sealed(path))

    def recall(self, key: str) -> Any:
        """What an earlier run found, or None."""
        return self._known.get(key)

    def record(self, entries: Mapping[str, Any]) -> None:
        if self._folder is not None:
            path = make_folder(self._folder) / f"{os.urandom(8).hex()}.round"
            write_sealed(path, json.dumps(entries, default=lambda array: array.tolist()).encode())

    @staticmethod
    def discard(directory: Path) -> None:
        for folder in (directory / WORKING).glob("rounds-*"):
            shutil.rmtree(folder, ignore_errors=True)
