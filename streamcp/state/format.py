"""The saved form of a detector: named fields, versioned and checksummed.

    b"streamcp" | version, u16 | CRC-32 of the rest, u32 | header length, u32 | header | arrays

The header is JSON. Its "arrays" entry lists each array's name, type, shape and stored length.
A record's type lists every field by name, so that an engine with other fields can still read it.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.state.migrations import current_version, migrate

_MAGIC = b"streamcp"
_PREFIX = struct.Struct("<8sHII")

Arrays = Mapping[str, NDArray[Any]]


def pack(header: Mapping[str, Any], plain: Arrays, orderly: Arrays) -> bytes:
    """`orderly` arrays rise in near-equal steps, as indices and times do, and take less room.

    So do records, which are mostly zeros in a young stream.
    """
    listing, blobs = [], []
    for name, array in {**plain, **orderly}.items():
        squeezed = name in orderly or array.dtype.names is not None
        blobs.append(_squeeze(array) if squeezed else array.tobytes())
        listing.append([name, _spell(array.dtype), array.shape, len(blobs[-1]), squeezed])
    text = json.dumps({**header, "arrays": listing}, separators=(",", ":")).encode()
    body = b"".join([text, *blobs])
    return _PREFIX.pack(_MAGIC, current_version(), zlib.crc32(body), len(text)) + body


def unpack(saved: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays, brought up to the current format."""
    if not isinstance(saved, bytes | bytearray | memoryview):
        raise InputError(f"a saved detector is bytes, not {type(saved).__name__}")
    view = memoryview(saved).cast("B")
    if len(view) < _PREFIX.size or view[: len(_MAGIC)] != _MAGIC:
        raise InputError("these bytes are not a saved streamcp detector, or are damaged")
    _, version, checksum, length = _PREFIX.unpack_from(view)
    if version > current_version():
        raise InputError(
            f"this detector was saved in format {version} by a newer streamcp, and this one "
            f"reads up to format {current_version()}: upgrade streamcp"
        )
    if not version or zlib.crc32(view[_PREFIX.size :]) != checksum:
        raise InputError("this saved detector is damaged: its checksum doesn't match")
    at, arrays = _PREFIX.size + length, {}
    try:
        header = json.loads(bytes(view[_PREFIX.size : at]))
    except ValueError:
        raise InputError("this saved detector is damaged: its header can't be read") from None
    for name, spelling, shape, size, squeezed in header.pop("arrays"):
        blob, at, dtype = view[at : at + size], at + size, _read(spelling)
        flat = _expand(blob, shape[0], dtype) if squeezed else blob
        arrays[name] = np.frombuffer(flat, dtype).reshape(shape)
    migrate(version, header, arrays)
    return header, arrays


def copy_fields(target: NDArray[Any], source: Any) -> None:
    """Copy what fits: fields by name, and arrays from their start. The rest keeps its value."""
    if target.dtype.names is None:
        source = np.asarray(source)
        if source.ndim == target.ndim:
            shared = tuple(map(slice, map(min, target.shape, source.shape)))
            target[shared] = source[shared]
        else:
            target[...] = source
    elif isinstance(source, dict):
        for name in source.keys() & set(target.dtype.names):
            copy_fields(target[name], source[name])
    elif target.shape == source.shape == (1,) and _spell(target.dtype) == _spell(source.dtype):
        target.view(np.uint8)[...] = source.view(np.uint8)
    else:
        copy_fields(target, {name: source[name] for name in source.dtype.names})


@lru_cache
def _spell(dtype: np.dtype[Any]) -> str:
    return json.dumps(dtype_to_descr(dtype), separators=(",", ":")).replace('"', "'")


@lru_cache
def _read(spelling: str) -> np.dtype[Any]:
    def as_tuples(descr: Any) -> Any:
        if isinstance(descr, str):
            return descr
        return [(name, as_tuples(kind), *map(tuple, shape)) for name, kind, *shape in descr]

    return np.dtype(descr_to_dtype(as_tuples(json.loads(spelling.replace("'", '"')))))


def _squeeze(array: NDArray[Any]) -> bytes:
    """The first 64-bit pattern, the least step between patterns, then each step's excess over it.

    The excesses take as few bytes each as the largest needs, and none if all are 0. An array of
    single bytes or of records is deflated instead.
    """
    if array.itemsize == 1 or array.dtype.names:
        # Clearing zlib's usual tables would take longer than the work.
        deflater = zlib.compressobj(1, wbits=9, memLevel=4, strategy=zlib.Z_RLE)
        return deflater.compress(array.tobytes()) + deflater.flush()
    bits = array.view(np.int64)
    if len(bits) < 2:
        return bits.astype("<i8").tobytes()
    steps = bits[1:] - bits[:-1]
    least = steps.min()
    excess = (steps - least).view(np.uint64)
    largest = excess.max()
    narrow = (
        excess.astype(f"<u{np.min_scalar_type(largest).itemsize}").tobytes() if largest else b""
    )
    return struct.pack("<qq", bits[0], least) + narrow


def _expand(blob: memoryview, count: int, dtype: np.dtype[Any]) -> bytes | memoryview:
    if dtype.itemsize == 1 or dtype.names:
        return zlib.decompress(blob)
    if count < 2:
        return blob
    first, least = struct.unpack_from("<qq", blob)
    steps = np.full(count, least, np.int64)
    steps[0] = first
    if size := len(blob[16:]) // (count - 1):
        steps[1:] += np.frombuffer(blob[16:], f"<u{size}").astype(np.int64)
    return steps.cumsum(out=steps).data
