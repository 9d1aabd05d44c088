"""Check that a Spark cluster loses and repeats no change when a worker and the driver are killed.

Starts a standalone master and two workers on loopback, and runs `streamcp spark` on them.
Linux only. Run it as: python -m tools.spark_kills
"""

import argparse
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pyspark

from streamcp import Event
from streamcp.engine.compiling import ensure_compiled
from tools import fleet

HOST = "127.0.0.1"
PARTITIONS = 12
PART = 1000
PATIENCE = 600


class Process:
    """A program and all its descendants, in a session of their own, as on a machine."""

    def __init__(self, name, command, folder):
        self.name, self.log = name, folder / f"{name}.log"
        environment = os.environ | {
            "SPARK_HOME": pyspark.__path__[0],
            "SPARK_LOCAL_IP": HOST,
            "SPARK_LOCAL_DIRS": str(folder / "scratch"),
            "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
            "PYSPARK_PYTHON": sys.executable,
            # Six short-lived JVMs would spend most of the run optimising themselves.
            "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1",
        }
        with self.log.open("w") as log:
            self.leader = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def members(self):
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(ProcessLookupError):
                if os.getsid(int(entry.name)) == self.leader.pid:
                    yield int(entry.name)

    def kill(self):
        if self.leader.returncode is not None:
            return
        with suppress(ProcessLookupError):
            os.killpg(self.leader.pid, signal.SIGKILL)
        for pid in self.members():  # PySpark's workers have a process group of their own.
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.leader.wait()

    def wait_for(self, what, happened):
        deadline = time.monotonic() + PATIENCE
        while not happened():
            if (self.leader.poll() is not None and not happened()) or time.monotonic() > deadline:
                sys.exit(
                    f"Gave up waiting for {what}. {self.name}:\n{self.log.read_text()[-3000:]}"
                )
            time.sleep(0.01)


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        with socket.create_server((HOST, 0)) as free:
            port = free.getsockname()[1]
        self.url = f"spark://{HOST}:{port}"
        master = self._daemon("master", "master.Master", "--port", port)
        master.wait_for("the master", lambda: "ALIVE" in master.log.read_text())
        size = ("--cores", 1, "--memory", "1g")
        self.workers = [
            self._daemon(name, "worker.Worker", *size, "--work-dir", folder / name, self.url)
            for name in ("worker1", "worker2")
        ]
        master.wait_for("workers", lambda: master.log.read_text().count("Registering worker") == 2)

    def _start(self, name, *command):
        process = Process(name, command, self.folder)
        self.stack.callback(process.kill)
        return process

    def _daemon(self, name, role, *flags):
        launcher = Path(pyspark.__path__[0], "bin", "spark-class")
        # A daemon's status page can't be turned off, so it gets a free port on loopback.
        address = ("--host", HOST, "--webui-port", 0)
        return self._start(name, launcher, f"org.apache.spark.deploy.{role}", *address, *flags)

    def driver(self, name, *flags):
        conf = {
            "driver.host": HOST,
            "driver.bindAddress": HOST,
            "sql.shuffle.partitions": PARTITIONS,
            "locality.wait": 0,  # Keeps both workers busy, and moves detectors between them.
            "log.level": "WARN",
        }
        return self._start(
            name,
            *(sys.executable, "-m", "streamcp", "spark", self.folder / "in", "--master", self.url),
            *("--checkpoint", self.folder / "checkpoint", *flags),
            *("--output", self.folder / "out", "--output-format", "jsonl"),
            *(f"--conf=spark.{name}={value}" for name, value in conf.items()),
        )

    def committed(self, batch):
        return (self.folder / "checkpoint" / "commits" / str(batch)).exists()

    def saved_partitions(self, batch):
        return len(list(self.folder.glob(f"checkpoint/state/0/*/{batch + 1}.changelog")))

    def in_a_task(self, worker):
        log = "".join(path.read_text() for path in self.folder.glob(f"{worker.name}/*/*/stderr"))
        return log.count("Running task") > log.count("Finished task")

    def kill_during(self, batch, victim, driver):
        """Kill once some of the batch's partitions have saved their detectors, and not all."""
        driver.wait_for(f"batch {batch}", lambda: self.saved_partitions(batch) >= PARTITIONS // 3)
        if victim in self.workers:
            driver.wait_for("a task", lambda: self.in_a_task(victim) or self.committed(batch))
        victim.kill()
        saved = self.saved_partitions(batch)
        print(f"Killed {victim.name} in batch {batch}: {saved} of {PARTITIONS} partitions saved.")
        if saved == PARTITIONS:
            sys.exit("The kill came too late to prove anything. Try more --keys.")


def run(folder, stack, keys):
    values = fleet.signals(keys, 4 * PART)
    expected = fleet.all_events(values)

    def add(batch):
        rows = fleet.table(values[:, batch * PART : (batch + 1) * PART], batch * PART, batch)
        fleet.publish(rows, folder / "in" / f"{batch}.parquet")

    cluster = Cluster(folder, stack)
    print(f"Started a master and two workers on {cluster.url}.")
    add(0)
    driver = cluster.driver("driver", "--follow", "--interval", "1s")
    driver.wait_for("batch 0", lambda: cluster.committed(0))

    add(1)
    cluster.kill_during(1, cluster.workers[0], driver)
    if not cluster.in_a_task(cluster.workers[0]):
        sys.exit("The worker died between two tasks, which proves too little. Run it again.")
    driver.wait_for("batch 1 to finish on one worker", lambda: cluster.committed(1))

    add(2)
    cluster.kill_during(2, driver, driver)
    add(3)
    driver = cluster.driver("second-driver")
    driver.wait_for("the restarted driver to finish", lambda: driver.leader.poll() == 0)

    lines = [line for file in folder.glob("out/*/part-*") for line in file.read_text().splitlines()]
    found = fleet.in_order(Event.from_dict(json.loads(line)) for line in lines)
    print(
        f"Detector: {len(expected):,} changes. Spark: {len(found):,}, with "
        f"{len(set(expected) - set(found))} lost, {len(found) - len(set(found))} repeated and "
        f"{len(set(found) - set(expected))} different."
    )
    return bool(expected) and found == expected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=600)
    parser.add_argument("--keep", metavar="DIR", help="copy the logs and the checkpoint here")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    sys.stdout.reconfigure(line_buffering=True)
    ensure_compiled(print)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if args.keep:
            stack.callback(shutil.copytree, folder, args.keep, dirs_exist_ok=True)
        same = run(Path(folder), stack, args.keys)
    sys.exit(0 if same else 1)


if __name__ == "__main__":
    main()
