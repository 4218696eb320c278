"""Gzip, faster than the standard module in both directions."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from ...core.allocation import default_threads

GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_READ = 1 << 16
_BLOCK = 1 << 19
_GZIP_HEADER = GZIP_MAGIC + b"\0\0\0\0\0\0\xff"  # No name and no time.
_LAST_BLOCK = b"\x03\0"


class Gunzipped(io.RawIOBase):
    """The content of every gzip member from a file's position on. Stray bytes after are ignored."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._position, self._ended = file, 0, False
        self._unpacker = zlib.decompressobj(_GZIP_WINDOW)

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        block = b""
        while len(buffer) and not block:
            if self._unpacker.eof:
                packed = self._unpacker.unused_data
                packed += self._file.read(max(len(GZIP_MAGIC) - len(packed), 0))
                if self._ended or not packed.startswith(GZIP_MAGIC):
                    self._ended = True
                    break
                self._unpacker = zlib.decompressobj(_GZIP_WINDOW)
            else:
                packed = self._unpacker.unconsumed_tail or self._file.read(_READ)
            block = self._unpacker.decompress(packed, len(buffer))
            if not (block or packed or self._unpacker.eof):
                raise EOFError
        buffer[: len(block)] = block
        self._position += len(block)
        return len(block)


def gzipped(*parts: bytes | memoryview, threads: int | None) -> Iterator[bytes]:
    """Compress blocks on several threads. The bytes do not depend on how many.

    Gzip allows each block to be a member of its own, but pynrrd reads only the first member, so
    the blocks are joined into one.
    """
    from concurrent.futures import ThreadPoolExecutor

    blocks = [part[at : at + _BLOCK] for part in parts for at in range(0, len(part), _BLOCK)]
    pool = ThreadPoolExecutor(threads or default_threads())
    try:
        yield _GZIP_HEADER
        checksum = 0
        for block, packed in zip(blocks, pool.map(_deflate, blocks), strict=True):
            checksum = zlib.crc32(block, checksum)
            yield packed
        yield _LAST_BLOCK + struct.pack("<II", checksum, sum(map(len, blocks)) % 2**32)
    finally:
        pool.shutdown(cancel_futures=True)


def _deflate(block: bytes | memoryview) -> bytes:
    # Measured floats hardly repeat, so looking for anything but runs of zeros is wasted time.
    packer = zlib.compressobj(1, zlib.DEFLATED, -zlib.MAX_WBITS, 9, zlib.Z_RLE)
    return packer.compress(block) + packer.flush(zlib.Z_SYNC_FLUSH)
