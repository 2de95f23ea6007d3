"""Zarr arrays that are written one whole chunk at a time, atomically and with a checksum.

zarr-python writes the metadata. The chunks skip it, because opening an array and going through
its event loop costs several milliseconds, which is as much as a small subfit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import ArrayLike, NDArray

from plhpc.errors import FitError
from plhpc.store.files import make_folder, write_bytes

_LEVEL = -5  # enough to squeeze out padding and category codes, at close to the speed of a copy
_FILLS = {"<f8": np.nan, "<i8": -1, "str": ""}


class DamagedError(FitError):
    """A stored file is missing, cut short or altered."""

    @classmethod
    def at(cls, path: Path) -> "DamagedError":
        return cls(f"{path} is missing or damaged. Run the same fit again, which will repair it.")


def write_sealed(path: Path, content: bytes | NDArray[Any]) -> None:
    """Write as Zarr's codecs zstd and crc32c would."""
    packed = Zstd(_LEVEL).encode(content)
    write_bytes(path, packed + _checksum(packed))


def read_sealed(path: Path) -> bytes:
    return Zstd().decode(_verified(path))


@dataclass(frozen=True)
class Array:
    """An array with one chunk for each index into its first `keys` dimensions."""

    folder: Path
    dimensions: Mapping[str, int]
    keys: int
    dtype: Literal["<f8", "<i8", "str"]
    description: str

    @property
    def chunk(self) -> tuple[int, ...]:
        return tuple(self.dimensions.values())[self.keys :]

    def path(self, index: tuple[int, ...]) -> Path:
        return self.folder / ".".join(["c", *map(str, index), *"0" * len(self.chunk)])

    def write(self, index: tuple[int, ...], values: ArrayLike) -> None:
        """Write one chunk, padding `values` to its shape."""
        dtype = object if self.dtype == "str" else self.dtype
        chunk = np.asarray(values, dtype=dtype, order="C")
        if chunk.shape != self.chunk:
            given, chunk = chunk, np.full(self.chunk, _FILLS[self.dtype], dtype=dtype)
            chunk[tuple(map(slice, given.shape))] = given
        flat = chunk.reshape(-1)
        write_sealed(self.path(index), VLenUTF8().encode(flat) if self.dtype == "str" else flat)

    def read(self, index: tuple[int, ...]) -> NDArray[Any]:
        """One chunk with its padding, or DamagedError."""
        packed = _verified(self.path(index))
        if self.dtype == "str":
            return VLenUTF8().decode(Zstd().decode(packed)).reshape(self.chunk)
        return np.frombuffer(Zstd().decode(packed), self.dtype).reshape(self.chunk)

    def is_intact(self, index: tuple[int, ...]) -> bool:
        try:
            _verified(self.path(index))
        except DamagedError:
            return False
        return True

    def declare(self) -> None:
        """Write the metadata, and leave any chunks as they are."""
        import zarr
        from zarr.codecs import Crc32cCodec, ZstdCodec

        files: dict[str, Any] = {}
        zarr.create_array(
            zarr.storage.MemoryStore(files),
            shape=tuple(self.dimensions.values()),
            chunks=(1,) * self.keys + self.chunk,
            dtype=self.dtype,
            fill_value=_FILLS[self.dtype],
            compressors=[ZstdCodec(level=_LEVEL), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=list(self.dimensions),
            attributes={"description": self.description},
            zarr_format=3,
        )
        write_bytes(make_folder(self.folder) / "zarr.json", files["zarr.json"].to_bytes())


def declare_group(folder: Path, attributes: dict[str, Any]) -> None:
    import zarr

    files: dict[str, Any] = {}
    zarr.create_group(zarr.storage.MemoryStore(files), attributes=attributes, zarr_format=3)
    write_bytes(make_folder(folder) / "zarr.json", files["zarr.json"].to_bytes())


def _checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(4, "little")


def _verified(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise DamagedError.at(path) from None
    packed, checksum = content[:-4], content[-4:]
    if not packed or checksum != _checksum(packed):
        raise DamagedError.at(path)
    return packed
