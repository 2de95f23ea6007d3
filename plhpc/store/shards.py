"""Arrays with an entry for each subfit, whose neighbours may share a file.

Such a file is a Zarr shard: its chunks end to end, and then their offsets and lengths with a
checksum. Each chunk keeps its own checksum, and can be read alone.
"""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from plhpc.store.chunks import Array, DamagedError, verified, with_checksum
from plhpc.store.files import open_fresh, write_bytes

_ABSENT = 2**64 - 1


@dataclass(frozen=True)
class SubfitArray(Array):
    """An array by partition and component, with a file for each bundle of components.

    With one component a bundle and no bands, its files are plain chunks.
    """

    bundle: int = 1
    band: int | None = None
    """The length of a chunk along the third dimension, if that is cut."""

    def write_bundle(self, partition: int, entries: Mapping[int, ArrayLike]) -> None:
        """Write the file of one bundle from its entries by component. Some may be absent."""
        path = self.path((partition, next(iter(entries)) // self.bundle))
        chunks = {
            (component % self.bundle, band): self._encode(part, self._inner)
            for component, values in entries.items()
            for band, part in enumerate(self._split(values))
        }
        content, offset = list(chunks.values()), 0
        if self._is_sharded:
            index = np.full((self.bundle, self._bands, 2), _ABSENT, dtype="<u8")
            for place, chunk in chunks.items():
                index[place] = offset, len(chunk)
                offset += len(chunk)
            content.append(with_checksum(index.tobytes()))
        write_bytes(path, b"".join(content))

    def read_bundle(
        self, partition: int, components: Sequence[int], band: int | None = None
    ) -> list[NDArray[Any]]:
        """Some entries of one bundle, or one band of each, with their padding. Or DamagedError."""
        found, entries = self._packed(partition, components, band), []
        if len(found) < len(components):
            raise DamagedError.at(self.path((partition, components[0] // self.bundle)))
        for chunks in found.values():
            parts = [self._decode(chunk, self._inner) for chunk in chunks]
            entries.append(parts[0] if len(parts) == 1 else np.concatenate(parts))
        return entries

    def intact(self, partition: int, components: Sequence[int]) -> list[int]:
        """Find which of a bundle's given entries are there, and pass their checksums."""
        return list(self._packed(partition, components, None)) if components else []

    @cached_property
    def _inner(self) -> tuple[int, ...]:
        return self.chunk if self.band is None else (self.band, *self.chunk[1:])

    @cached_property
    def _bands(self) -> int:
        return 1 if self.band is None else math.ceil(self.chunk[0] / self.band)

    @property
    def _is_sharded(self) -> bool:
        return self.bundle * self._bands > 1

    def _grid(self) -> dict[str, Any]:
        if not self._is_sharded:
            return super()._grid()
        rest = self.chunk if self.band is None else (self._bands * self.band, *self.chunk[1:])
        return {"chunks": (1, 1, *self._inner), "shards": (1, self.bundle, *rest)}

    def _split(self, values: ArrayLike) -> Sequence[ArrayLike]:
        if self.band is None:
            return [values]
        return np.split(np.asarray(values), self.band * np.arange(1, self._bands))

    def _packed(
        self, partition: int, components: Sequence[int], band: int | None
    ) -> dict[int, list[bytes]]:
        """The verified chunks of those entries that are whole."""
        found, path = {}, self.path((partition, components[0] // self.bundle))
        bands = slice(None) if band is None else slice(band, band + 1)
        with suppress(FileNotFoundError), open_fresh(path) as file:
            index = self._index(file)
            for component in components:
                places = index[component % self.bundle, bands].tolist()
                chunks = [chunk for place in places if (chunk := _read(file, *place))]
                if len(chunks) == len(places):
                    found[component] = chunks
        return found

    def _index(self, file: BinaryIO) -> NDArray[np.uint64]:
        """(bundle, bands, 2) the offset and length of each chunk."""
        shape, size = (self.bundle, self._bands, 2), os.fstat(file.fileno()).st_size
        if not self._is_sharded:
            return np.array([[[0, size]]], dtype="<u8")
        length = 8 * math.prod(shape) + 4
        if size < length or (index := _read(file, size - length, length)) is None:
            return np.full(shape, _ABSENT, dtype="<u8")
        return np.frombuffer(index, "<u8").reshape(shape)


def _read(file: BinaryIO, offset: int, length: int) -> bytes | None:
    if offset == _ABSENT:
        return None
    file.seek(offset)
    return verified(file.read(length))
