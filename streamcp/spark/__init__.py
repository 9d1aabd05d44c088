"""The detector on Spark, for more streams than one service holds or years of recordings."""

from importlib.util import find_spec

if not (find_spec("pyspark") and find_spec("pandas")):
    raise ModuleNotFoundError(
        "Spark needs the optional extra: in streamcp's folder, run pip install '.[spark]'",
        name="pyspark",
    )

from streamcp.spark.groups import incidents
from streamcp.spark.plan import detect

__all__ = ["detect", "incidents"]
