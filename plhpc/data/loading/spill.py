"""Blocks of rows set aside under numbers, in memory or on disk."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from plhpc.design import Floats, Integers
from plhpc.errors import InputError


class Spill:
    """Holds (width, rows) blocks. With a folder, each number is one file of raw doubles."""

    def __init__(self, width: int, scratch: Path | None) -> None:
        self._width = width
        self._blocks: dict[int, list[Floats]] = defaultdict(list)
        self._lengths: dict[int, list[int]] = defaultdict(list)
        self._scratch = scratch
        self._folder: Path | None = None

    def put(self, key: int, block: Floats) -> None:
        if self._scratch is None:
            self._blocks[key].append(block)
            return
        try:
            if self._folder is None:
                self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._folder = Path(tempfile.mkdtemp(dir=self._scratch))
            with (self._folder / str(key)).open("ab") as file:
                file.write(block.tobytes())
        except OSError as error:
            raise InputError(
                f"Cannot set rows aside in {self._scratch}: {error.strerror}. Make room there, "
                "or choose another output folder."
            ) from None
        self._lengths[key].append(block.shape[1])

    def deal(self, keys: Integers, block: Floats) -> None:
        """Put each row under its own key, keeping their order. Negative keys are left out."""
        if keys.min() == keys.max() >= 0:
            self.put(int(keys[0]), block)
            return
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            if len(rows) and keys[rows[0]] >= 0:
                self.put(int(keys[rows[0]]), block.take(rows, axis=1))

    def get(self, key: int) -> Floats:
        """(width, rows) everything under a key, in the order that it was put. Do not change it."""
        blocks = self._blocks[key]
        if self._folder is not None and self._lengths[key]:
            with (self._folder / str(key)).open("rb") as file:
                blocks = [
                    np.fromfile(file, count=self._width * rows).reshape(self._width, rows)
                    for rows in self._lengths[key]
                ]
        if len(blocks) == 1:
            return blocks[0]
        return np.concatenate([np.empty((self._width, 0)), *blocks], axis=1)

    def only(self, key: int) -> "Spill":
        """A view of what is on disk under one key, which is small enough to send to a worker."""
        view = Spill(self._width, self._scratch)
        view._folder, view._lengths[key] = self._folder, self._lengths[key]
        return view

    def pop(self, key: int) -> Floats:
        block = self.get(key)
        self._blocks.pop(key)
        if self._lengths.pop(key, None) and self._folder is not None:
            (self._folder / str(key)).unlink()
        return block
