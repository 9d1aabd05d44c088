import os
import shutil
import signal
from importlib.util import find_spec

import pytest

from streamcp.engine.compiling import ensure_compiled

# Arrow batches this small cut every key's rows into several.
CONF = {"spark.sql.shuffle.partitions": "2", "spark.sql.execution.arrow.maxRecordsPerBatch": "300"}
# The JVM's optimising compiler would cost these short jobs more than it saves them.
CONF["spark.driver.extraJavaOptions"] = "-XX:TieredStopAtLevel=1"


@pytest.fixture(scope="package")
def java():
    if not (find_spec("pyspark") and (os.environ.get("JAVA_HOME") or shutil.which("java"))):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Spark needs PySpark and Java 17")
    ensure_compiled(print)
    on_interrupt = signal.getsignal(signal.SIGINT)
    yield
    signal.signal(signal.SIGINT, on_interrupt)  # PySpark leaves its own handler behind.


@pytest.fixture(scope="module")
def spark(java):
    from streamcp.spark.session import session

    # A zone with summer time, which must not touch any result.
    conf = CONF | {"spark.sql.session.timeZone": "America/New_York"}
    with session("local[2]", conf, follow=False) as spark:
        yield spark
