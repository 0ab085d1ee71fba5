"""Reading and writing the chunks that one cell owns in a Zarr array.

They are small, and never shared, so Zarr's general route would take ten times as long as the work.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from io import FileIO
from itertools import product
from typing import Any

import numpy as np
import obstore
import zarr
from numcodecs import Zstd
from zarr.codecs import BytesCodec, ZstdCodec

from mse.results.location import Location
from operating_models.common.arrays import Array
from operating_models.common.errors import InputError

COMPRESSOR = ZstdCodec(level=1, checksum=True)
#: The codecs for plain bytes. Decoding raises RuntimeError if they are damaged.
ZSTD = Zstd(level=COMPRESSOR.level, checksum=COMPRESSOR.checksum)


class Chunks:
    """An array, by the positions of a scenario, of a procedure if it has them, and of a batch.

    Args:
        owned: The size that its chunks must have along each of those axes.
    """

    def __init__(self, array: "zarr.Array[Any]", folder: Location, owned: tuple[int, ...]) -> None:
        self.folder = folder
        self.name = array.basename
        self.metadata = array.metadata
        self.dtype = array.dtype.newbyteorder("<")
        self.fill = array.fill_value
        self.shape = array.shape[len(owned) - 1 :]
        self.chunk = array.chunks[len(owned) - 1 :]
        codecs = (*array.filters, array.serializer, *array.compressors)
        plain = [(BytesCodec(endian=endian), COMPRESSOR) for endian in ("little", None)]
        if array.chunks[: len(owned)] != owned or array.shards or codecs not in plain:
            raise InputError(
                f"{folder.label}: another program has changed the chunks or compression of "
                f"'{self.name}'. Use the store as it was written"
            )

    @cached_property
    def _spans(self) -> dict[tuple[int, ...], tuple[slice, ...]]:
        """Where each of a cell's chunks lies in it. There are several once labels are added."""
        sizes = self.chunk[1:]
        counts = (-(-length // size) for length, size in zip(self.shape[1:], sizes, strict=True))
        return {
            at: (slice(None), *(slice(i * n, (i + 1) * n) for i, n in zip(at, sizes, strict=True)))
            for at in product(*map(range, counts))
        }

    def _parts(self, owner: tuple[int, ...]) -> Iterator[tuple[str, tuple[slice, ...]]]:
        for position, span in self._spans.items():
            yield f"{self.name}/{self.metadata.encode_chunk_key((*owner, *position))}", span

    def _content(self, key: str) -> bytes:
        if self.folder.is_remote:
            return self.folder.read(key)
        with FileIO(f"{self.folder.url}/{key}") as file:
            return file.readall()

    def empty(self, batch: int) -> Array:
        rows = min(self.chunk[0], self.shape[0] - batch * self.chunk[0])
        return np.full((rows, *self.shape[1:]), self.fill, self.dtype)

    def read(self, owner: tuple[int, ...]) -> Array:
        """Raises RuntimeError or ValueError if a chunk is damaged."""
        values = self.empty(owner[-1])
        for key, span in self._parts(owner):
            with suppress(FileNotFoundError):
                chunk = np.frombuffer(ZSTD.decode(self._content(key)), self.dtype)
                part = values[span]
                part[...] = chunk.reshape(self.chunk)[tuple(map(slice, part.shape))]
        return values

    def write(self, owner: tuple[int, ...], values: Array) -> None:
        """As in Zarr, a chunk that would hold only the fill value has no file."""
        for key, span in self._parts(owner):
            part = values[span]
            if (np.isnan(part) if np.isnan(self.fill) else part == self.fill).all():
                self.folder.delete(key)
            else:
                chunk = np.full(self.chunk, self.fill, self.dtype)
                chunk[tuple(map(slice, part.shape))] = part
                obstore.put(self.folder.store, key, ZSTD.encode(chunk))
