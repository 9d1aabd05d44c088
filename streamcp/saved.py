"""The saved form of a detector: named fields, versioned and checksummed.

    b"streamcp" | version, u16 | CRC-32 of the rest, u32 | header length, u32 | header | arrays

The header is JSON. Its "arrays" entry lists each array's name, type, shape and stored length.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError

VERSION = 1
_MAGIC = b"streamcp"
_PREFIX = struct.Struct("<8sHII")

Arrays = Mapping[str, NDArray[Any]]


def pack(header: Mapping[str, Any], plain: Arrays, orderly: Arrays) -> bytes:
    """`orderly` arrays rise in near-equal steps, as indices and times do, and are compressed."""
    listing, blobs = [], []
    for name, array in {**plain, **orderly}.items():
        little = array.astype(array.dtype.newbyteorder("<"), copy=False)
        blobs.append(_squeeze(little) if name in orderly else little.tobytes())
        listing.append([name, little.dtype.str, array.shape, len(blobs[-1]), name in orderly])
    text = json.dumps({**header, "arrays": listing}, separators=(",", ":")).encode()
    body = b"".join([text, *blobs])
    return _PREFIX.pack(_MAGIC, VERSION, zlib.crc32(body), len(text)) + body


def unpack(saved: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    if not isinstance(saved, bytes | bytearray | memoryview):
        raise InputError(f"a saved detector is bytes, not {type(saved).__name__}")
    saved = bytes(saved)
    if len(saved) < _PREFIX.size or not saved.startswith(_MAGIC):
        raise InputError("these bytes are not a saved streamcp detector, or are damaged")
    _, version, checksum, length = _PREFIX.unpack_from(saved)
    if version > VERSION:
        raise InputError(
            f"this detector was saved in format {version} by a newer streamcp, and this one "
            f"reads up to format {VERSION}: upgrade streamcp"
        )
    at = _PREFIX.size + length
    intact = version > 0 and zlib.crc32(saved[_PREFIX.size :]) == checksum
    if not intact or at > len(saved) or saved[at - 1 : at] != b"}":
        raise InputError("this saved detector is damaged: its checksum doesn't match")
    header, arrays = json.loads(saved[_PREFIX.size : at]), {}
    for name, dtype, shape, size, squeezed in header.pop("arrays"):
        blob, at = saved[at : at + size], at + size
        flat = _expand(blob, np.dtype(dtype)) if squeezed else np.frombuffer(blob, dtype)
        arrays[name] = flat.reshape(shape)
    return header, arrays


def _squeeze(array: NDArray[Any]) -> bytes:
    """Differences of the bit patterns, a byte plane at a time, which zlib shrinks well."""
    bits = array.view(f"<u{array.itemsize}")
    steps = bits.copy()
    steps[1:] -= bits[:-1]
    return zlib.compress(steps.view(np.uint8).reshape(-1, array.itemsize).T.tobytes(), 1)


def _expand(blob: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    planes = np.frombuffer(zlib.decompress(blob), np.uint8).reshape(dtype.itemsize, -1)
    steps = planes.T.copy().view(f"<u{dtype.itemsize}").ravel()
    return np.cumsum(steps, dtype=steps.dtype).view(dtype)


def fields_of(record: Any) -> dict[str, Any]:
    """A structured record as nested plain values, by name."""

    def named(dtype: np.dtype[Any], values: Any) -> Any:
        if dtype.names:
            return {n: named(dtype[n], v) for n, v in zip(dtype.names, values, strict=True)}
        return values.tolist() if dtype.shape else values

    return dict(named(record.dtype, record.item()))


def fill_fields(record: Any, fields: Mapping[str, Any]) -> None:
    """Undo `fields_of`. A field that wasn't saved keeps its value."""
    for name, value in fields.items():
        if isinstance(value, dict):
            fill_fields(record[name], value)
        else:
            record[name] = value
