"""Tell a file's format from its content, and open it as a table."""

import re
from collections.abc import Iterator

import polars as pl

from streamcp.errors import InputError
from streamcp.formats.containers import pairs
from streamcp.formats.containers.arrays import read_audio, read_npy, read_parquet
from streamcp.formats.containers.json_text import looks_like_json, read_json
from streamcp.formats.containers.source import Source, peek
from streamcp.formats.containers.text import skip_lines, to_utf8, whole_lines
from streamcp.formats.containers.workbook import read_workbook
from streamcp.formats.delimited.reading import read_delimited
from streamcp.formats.table import Frames, Table

_BINARY = {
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


def open_table(source: Source, table: Table) -> Frames:
    head, source.chunks = peek(source.chunks, lambda head: len(head) >= 4)
    if not head:
        raise InputError("it is empty")
    found = (name for name, (marks, _) in _BINARY.items() if head.startswith(marks))
    if (name := table.options.format or next(found, None)) in _BINARY:
        return _open_binary(name, source, table)
    for mark, what in _OTHERS.items():
        if re.match(mark, head, re.DOTALL) and not name:
            raise InputError(f"it is {what}, which can't be read; save it as CSV, xlsx or Parquet")
    for mark, (packer, tool) in _PACKED.items():
        if head.startswith(mark):
            raise InputError(f"it is compressed with {packer}; pipe it in through {tool}")
    return _open_text(skip_lines(to_utf8(source.chunks, table), table.options.skip or 0), table)


def _open_text(chunks: Iterator[bytes], table: Table) -> Frames:
    head, chunks = peek(chunks, lambda head: len(head) > 1000 or head.count(b"\n") > 8)
    start = head[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 + 2:
        raise InputError(
            "it is neither text nor Parquet, xlsx, .npy or WAV; if it is text, give --encoding"
        )
    name = table.options.format or ("delimited" if table.options.separator else None)
    if name == "json" or (not name and looks_like_json(head)):
        return read_json(chunks, table)
    head, lines = peek(whole_lines(chunks), bool)
    if name == "influx" or (not name and pairs.looks_like_points(head)):
        exposed = re.search(rb"(?m)^# TYPE |^[\w:]+\{", head[:20_000])
        table.facts["format"] = "Prometheus text" if exposed else "Influx line protocol"
        return pairs.read_points(lines, table)
    if name == "pairs" or (not name and pairs.looks_like_pairs(head)):
        return pairs.read_pairs(lines, table)
    return read_delimited(lines, table)


def _open_binary(name: str, source: Source, table: Table) -> Frames:
    """Each library has errors of its own for a damaged file, and documents few of them."""
    table.facts["format"], file = name, source.seekable()
    try:
        yield from _BINARY[name][1](file, table)
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        reason = getattr(error, "error_string", None) or str(error) or type(error).__name__
        raise InputError(f"it is damaged, or isn't {name}: {reason}") from error
