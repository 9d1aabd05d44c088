"""Binary files of typed columns: Parquet, NumPy's .npy, and audio."""

import math
import mmap
import os
import re
from contextlib import suppress
from typing import IO, Any

import numpy as np
import polars as pl

from streamcp.errors import InputError
from streamcp.formats.table import Frames, Table, distinct_names, rows_per_frame

_PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


def read_parquet(file: IO[bytes], table: Table) -> Frames:
    # Polars refuses a zone such as +05:30 without this. The times themselves are in UTC.
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    scan = pl.scan_parquet(file)
    schema = scan.collect_schema()
    wide = [n for n, kind in schema.items() if re.search(r"precision=(39|[4-7]\d)", str(kind))]
    for name in wide:
        table.say(f"{name} was left out: its decimals have over 38 digits; save it as floats.")
    scan, rows = scan.drop(wide), scan.select(pl.len()).collect().item()
    table.rows, step = rows, rows_per_frame(len(schema))
    for first in range(0, rows, 8 * step):  # Each scan has to find its place again.
        part = scan.slice(first, 8 * step).collect()
        part.columns = distinct_names(part.columns)
        yield from _flat(part).iter_slices(step)


def _flat(frame: pl.DataFrame) -> pl.DataFrame:
    while nested := [name for name, dtype in frame.schema.items() if dtype == pl.Struct]:
        fields = (pl.col(name).name.prefix_fields(f"{name}.") for name in nested)
        frame = frame.with_columns(fields).unnest(nested)
    for column in frame.select(pl.col(pl.Categorical, pl.Enum, pl.Binary)):
        with suppress(pl.exceptions.ComputeError):  # Some writers' text is only marked as bytes.
            frame = frame.with_columns(column.cast(pl.String))
    return frame.with_columns(
        frame[name].to_physical().cast(pl.Datetime(dtype.time_unit, "UTC"))
        for name, dtype in frame.schema.items()
        if isinstance(dtype, pl.Datetime) and dtype.time_zone
    )


def read_npy(file: IO[bytes], table: Table) -> Frames:
    npy, version = np.lib.format, np.lib.format.read_magic(file)[0]
    read_header = npy.read_array_header_1_0 if version == 1 else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(file)
    if dtype.hasobject or dtype.kind not in "biufV" or (dtype.kind == "V" and not dtype.names):
        raise InputError(f"its array holds {dtype}, and only real numbers or records can be read")
    sizes = [size for size in shape if size != 1] or [1]
    if len(sizes) > (1 if dtype.names else 2):
        raise InputError(f"its array has the shape {shape}; give samples, or samples by signals")
    start = file.tell()
    if (spare := file.seek(0, 2) - start - math.prod(shape) * dtype.itemsize) < 0:
        raise InputError(f"it is cut short: it can't hold an array of the shape {shape}")
    if spare:
        table.say(f"{spare:,} bytes after its first array were not read; save one joined array.")
    # The third version differs from the second only in that its names are UTF-8.
    fields = {x.encode("latin-1").decode() if version == 3 else x: x for x in dtype.names or ()}
    for name in [name for name, field in fields.items() if dtype[field].kind == "V"]:
        table.say(f"{name} was left out: it holds several values; give each a field of its own.")
        del fields[name]
    rows, width = max(sizes), (min(sizes) if len(sizes) > 1 else 1)
    if turned := 0 < sizes[0] < rows:
        table.say(
            f"Each of the array's {width:,} rows was read as a signal, being the longer side."
        )
    step = rows_per_frame(len(dtype.names or ()) or width)
    order: Any = "F" if by_column != turned else "C"
    table.named, table.rows = bool(dtype.names), rows
    for first in range(0, rows * bool(min(sizes)), step):
        # Mapped anew for each block, so that the pages behind it are let go.
        block = np.memmap(file, dtype, "r", start, (rows, width), order)[first : first + step]
        columns = {str(n): block[:, n] for n in range(width)}
        if dtype.names:
            columns = {name: block[field][:, 0] for name, field in fields.items()}
        yield pl.DataFrame({name: _native(column) for name, column in columns.items()})


def _native(column: Any) -> Any:
    plain = {"f": "f8", "M": "M8[ns]", "m": "m8[ns]", "S": "U"}.get(column.dtype.kind)
    return column.astype(plain or column.dtype.newbyteorder("="), copy=False)


def read_audio(file: IO[bytes], table: Table) -> Frames:
    import soundfile

    with soundfile.SoundFile(_finalised(file, table)) as sound:
        table.facts["encoding"] = sound.subtype_info
        table.rate, table.rows = float(sound.samplerate), sound.frames
        table.named, table.only_signals = False, True
        bits, size = _PCM_BITS.get(sound.subtype), rows_per_frame(sound.channels)
        while len(block := sound.read(size, "int32" if bits else "float64", always_2d=True)):
            block = block >> (32 - bits) if bits else block  # The integers as stored.
            yield pl.DataFrame({str(n): block[:, n] for n in range(sound.channels)})


def _finalised(file: IO[bytes], table: Table) -> Any:
    """A recorder that loses power leaves a header that states fewer samples than follow it."""
    content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    at, kind, size = 12, b"", 0
    while content[:4] == b"RIFF" and kind != b"data" and at + size + size % 2 + 8 <= len(content):
        at += size + size % 2
        kind, size = content[at : at + 4], int.from_bytes(content[at + 4 : at + 8], "little")
        at += 8
    after = content[at + size : at + size + 9]
    chunk = re.match(rb"\0?(?:[\w ]{4}...\0|TAG|ID3)", after, re.DOTALL)
    if kind != b"data" or size <= len(content) - at <= size + 1 or chunk:
        return file
    table.say(f"The header states {size:,} bytes of samples, but {len(content) - at:,} were read.")
    for place in (4, at - 4):  # Sizes are even, or else a byte of padding is looked for.
        size = min(len(content) - place - 4, 2**32 - 1) // 2 * 2
        content[place : place + 4] = size.to_bytes(4, "little")
    return content
