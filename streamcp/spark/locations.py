"""Folders given as a path, or as a URL that only Spark can reach."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession


def local_path(location: str) -> Path | None:
    """Where a location is on this machine, or None for one such as s3a://bucket/folder."""
    if location.startswith("file:"):
        return Path(urlsplit(location).path).resolve()
    return None if "://" in location else Path(location).resolve()


def in_full(location: str) -> str:
    """The location, whatever the working folder of the process that opens it."""
    return str(local_path(location) or location).rstrip("/")


def is_inside(inner: str, outer: str) -> bool:
    return f"{in_full(inner)}/".startswith(f"{in_full(outer)}/")


def literally(location: str) -> str:
    r"""The location for Spark's readers, which take it as a pattern.

    >>> print(literally("/plant [old]"))
    /plant \[old\]
    """
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", in_full(location))


def files_in(spark: SparkSession, location: str) -> DataFrame | None:
    """The files under a location, one a row with its `content`, or None if there are none."""
    reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
    try:
        files = reader.load(literally(location))
    except AnalysisException as error:
        if error.getCondition() == "PATH_NOT_FOUND":
            return None
        raise
    return files if files.inputFiles() else None
