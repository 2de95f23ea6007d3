"""Zarr arrays that are written one whole chunk at a time, atomically and with a checksum.

zarr-python writes the metadata. The chunks skip it, because opening an array and going through
its event loop costs several milliseconds, which is as much as a small subfit.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import ArrayLike, NDArray

from plhpc.errors import FitError
from plhpc.store.files import make_folder, open_fresh, write_bytes

_LEVEL = -5  # enough to squeeze out padding and category codes, at close to the speed of a copy
_FILLS = {"<f8": np.nan, "<i8": -1, "str": ""}


class DamagedError(FitError):
    """A stored file is missing, cut short or altered."""

    @classmethod
    def at(cls, path: Path) -> "DamagedError":
        return cls(f"{path} is missing or damaged. Run the same fit again, which will repair it.")


def seal(content: bytes | NDArray[Any]) -> bytes:
    """Encode as Zarr's codecs zstd and crc32c would."""
    return with_checksum(Zstd(_LEVEL).encode(content))


def with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def verified(sealed: bytes) -> bytes | None:
    """What stands before a checksum, or None if that fails."""
    content, checksum = sealed[:-4], int.from_bytes(sealed[-4:], "little")
    return content if content and google_crc32c.value(content) == checksum else None


def write_sealed(path: Path, content: bytes | NDArray[Any]) -> None:
    write_bytes(path, seal(content))


def read_sealed(path: Path) -> bytes:
    return Zstd().decode(_read_verified(path))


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
        write_bytes(self.path(index), self._encode(values, self.chunk))

    def read(self, index: tuple[int, ...]) -> NDArray[Any]:
        """One chunk with its padding, or DamagedError."""
        return self._decode(_read_verified(self.path(index)), self.chunk)

    def _encode(self, values: ArrayLike, shape: tuple[int, ...]) -> bytes:
        dtype = object if self.dtype == "str" else self.dtype
        chunk = np.asarray(values, dtype=dtype, order="C")
        if chunk.shape != shape:
            given, chunk = chunk, np.full(shape, _FILLS[self.dtype], dtype=dtype)
            chunk[tuple(map(slice, given.shape))] = given
        flat = chunk.reshape(-1)
        return seal(VLenUTF8().encode(flat) if self.dtype == "str" else flat)

    def _decode(self, packed: bytes, shape: tuple[int, ...]) -> NDArray[Any]:
        if self.dtype == "str":
            return VLenUTF8().decode(Zstd().decode(packed)).reshape(shape)
        return np.frombuffer(Zstd().decode(packed), self.dtype).reshape(shape)

    def _grid(self) -> dict[str, Any]:
        """How Zarr is to cut the array."""
        return {"chunks": (1,) * self.keys + self.chunk}

    def is_intact(self, index: tuple[int, ...]) -> bool:
        try:
            _read_verified(self.path(index))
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
            **self._grid(),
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


def _read_verified(path: Path) -> bytes:
    with suppress(FileNotFoundError), open_fresh(path) as file:
        if (packed := verified(file.read())) is not None:
            return packed
    raise DamagedError.at(path)
