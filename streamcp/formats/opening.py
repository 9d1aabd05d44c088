"""Tell a file's format from its content, and open it as a table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import IO

import polars as pl

from streamcp.errors import InputError
from streamcp.formats.containers import pairs
from streamcp.formats.containers.arrays import read_audio, read_npy, read_parquet
from streamcp.formats.containers.json_text import looks_like_json, read_json
from streamcp.formats.containers.source import Source
from streamcp.formats.containers.text import skip_lines, to_utf8, whole_lines
from streamcp.formats.containers.workbook import read_workbook
from streamcp.formats.delimited.reading import read_delimited
from streamcp.formats.options import Options
from streamcp.formats.table import Findings, Table

_BINARY: dict[str, tuple[tuple[bytes, ...], Callable[[IO[bytes], Options, Findings], Table]]] = {
    "parquet": ((b"PAR1\x15",), read_parquet),
    "xlsx": ((b"PK\x03\x04",), read_workbook),
    "npy": ((b"\x93NUMPY",), read_npy),
    "wav": ((b"RIFF", b"RIFX", b"RF64", b"fLaC"), read_audio),
}
_OTHERS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"\x89HDF": "HDF5",
    rb"CDF[\x01\x02\x05]": "NetCDF",
    rb"MATLAB 5": "a MATLAB file",
    rb"TDSm": "a TDMS file",
    rb"(?:0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.\d{4}\.": "an EDF or BDF recording",
    rb"(?:MDF {5}|UnFinMF )\d": "an ASAM MDF recording",
    rb"\d{6}[DRQM][ \0][A-Z\d ]{12}[\x07\x08]|MS\x03": "miniSEED",
    rb"#ROSBAG|\x89MCAP": "a ROS bag",
    rb'"TOB[123]"': "a Campbell TOB file",
    rb"SQLite format": "an SQLite database",
    rb"ARROW1": "an Arrow file",
    rb"Obj\x01": "an Avro file",
    rb"%PDF": "a PDF document",
    rb"<\?xml": "XML",
}
_PACKED = {
    b"BZh9": ("bzip2", "bzcat"),
    b"\xfd7zXZ": ("xz", "xzcat"),
    b"(\xb5/\xfd": ("zstd", "zstdcat"),
}


def open_table(source: Source, options: Options, findings: Findings) -> Table:
    head = source.peek()
    if not head:
        raise InputError("it is empty")
    found = (name for name, (marks, _) in _BINARY.items() if head.startswith(marks))
    if (name := options.format or next(found, None)) in _BINARY:
        findings.facts["format"] = name
        return _open_binary(name, source.seekable(), options, findings)
    for mark, what in _OTHERS.items():
        if re.match(mark, head, re.DOTALL) and not options.format:
            raise InputError(f"it is {what}, which can't be read; save it as CSV, xlsx or Parquet")
    for mark, (packer, tool) in _PACKED.items():
        if head.startswith(mark):
            raise InputError(f"it is compressed with {packer}; pipe it in through {tool}")
    return _open_text(to_utf8(source.chunks, options.encoding, findings), options, findings)


def _open_text(chunks: Iterator[bytes], options: Options, findings: Findings) -> Table:
    chunks = skip_lines(chunks, options.skip or 0)
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) > 1000 or head.count(b"\n") > 8:
            break
    start = head[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 + 2:
        raise InputError(
            "it is neither text nor Parquet, xlsx, .npy or WAV; if it is text, give --encoding"
        )
    chunks = chain([head], chunks)
    name = options.format or ("delimited" if options.separator else None)
    if name == "json" or (not name and looks_like_json(head)):
        findings.facts["format"] = "JSON"
        return read_json(chunks, options, findings)
    lines = whole_lines(chunks)
    head = next(lines, b"")
    lines = chain([head], lines)
    if name == "influx" or (not name and pairs.looks_like_points(head)):
        exposed = re.search(rb"(?m)^# TYPE |^[\w:]+\{", head[:20_000])
        findings.facts["format"] = "Prometheus text" if exposed else "Influx line protocol"
        return Table(pairs.read_points(lines, findings), sparse=True, tagged=True)
    if name == "pairs" or (not name and pairs.looks_like_pairs(head)):
        findings.facts["format"] = "named values"
        return Table(pairs.read_pairs(lines, findings), sparse=True)
    findings.facts["format"] = "delimited text"
    return read_delimited(lines, options, findings)


def _open_binary(name: str, file: IO[bytes], options: Options, findings: Findings) -> Table:
    """Each library has errors of its own for a damaged file, and documents few of them."""

    def damaged(error: BaseException) -> InputError:
        if isinstance(error, InputError):
            return error
        reason = getattr(error, "error_string", None) or str(error) or type(error).__name__
        return InputError(f"it is damaged, or isn't {name}: {reason}")

    def frames(table: Table) -> Iterator[pl.DataFrame]:
        try:
            for frame in table.frames:
                yield frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
        except (Exception, pl.exceptions.PanicException) as error:
            raise damaged(error) from error

    try:
        table = _BINARY[name][1](file, options, findings)
    except Exception as error:
        raise damaged(error) from error
    return replace(table, frames=frames(table))
