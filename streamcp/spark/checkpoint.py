"""Keep the command from feeding a checkpoint's detectors with other columns than before."""

import json
from collections.abc import Mapping

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from streamcp.errors import UsageError
from streamcp.spark.locations import files_in, in_full


class Checkpoint:
    """A checkpoint folder, and the flags that all its runs must share, each spelled out."""

    def __init__(self, spark: SparkSession, location: str, flags: Mapping[str, str]) -> None:
        self._spark, self._record, self._flags = spark, f"{in_full(location)}/flags", dict(flags)
        files = files_in(spark, self._record)
        row = files.select("content").first() if files else None
        self.is_new = row is None
        before = json.loads(row.content) if row else {}
        for name, given in flags.items():
            if before.get(name, given) != given:
                raise UsageError(
                    f"the checkpoint {location} was made with {before[name]}, and can't carry on "
                    f"with {given}; give the same flags, or a new checkpoint"
                )

    def record(self) -> None:
        if self.is_new:
            text = self._spark.range(1, numPartitions=1).select(F.lit(json.dumps(self._flags)))
            text.write.mode("overwrite").text(self._record)
