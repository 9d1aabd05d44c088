import itertools
import re
import signal
import socket
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from streamcp import Detector, Event, Group
from streamcp.cli.main import main
from streamcp.demo import machine, rig
from streamcp.demo.commentary import Commentary
from streamcp.demo.sensors import PAST, PLANT, TICKS_A_SECOND, Sensor, Truth, ticks
from streamcp.incident import IncidentEvent
from tests.service.harness import PATIENCE, command, free_port, get
from tests.views.samples import change_at


@pytest.mark.parametrize("name", PLANT)
def test_a_sensor_has_the_level_spread_and_tone_that_its_mode_states(name):
    sensor = Sensor(name, np.random.default_rng(0))
    for mode in sensor.modes:
        sensor.read(200)
        values = sensor.read(2**15).values
        assert values.mean() == pytest.approx(mode.level, abs=mode.spread / 5 or 2)
        assert values.std() == pytest.approx(mode.spread, rel=0.3 if mode.spikes else 0.07)
        if mode.hertz:
            power = np.mean(np.abs(np.fft.rfft(values.reshape(-1, 256))) ** 2, axis=0)
            assert power.argmax() * sensor.rate / 256 == pytest.approx(mode.hertz, abs=2)
        sensor.switch()


def test_the_detector_finds_nearly_all_of_three_minutes_of_the_plants_changes():
    commentary, detectors = Commentary(), {name: Detector() for name in PLANT}
    for blocks, truth in itertools.islice(ticks(seed=0), PAST + 180 * TICKS_A_SECOND):
        if truth:
            commentary.on(truth)
        for block in blocks:
            for change in detectors[block.stream].update_block(block):
                commentary.on(Event.of(block.stream, change))
    assert commentary.found >= 0.9 * commentary.made > 40
    assert commentary.false_alarms <= 3


def test_the_machines_fault_is_one_incident_that_names_its_origin_and_recovers():
    commentary, rows = Commentary(), list(itertools.islice(machine.rows(0), 2 * PAST))
    table = [[block.values[0] for block in blocks] for blocks, _ in rows]
    records = Group(machine.SENSORS, "7d", rate=TICKS_A_SECOND).update_many(table)
    fault, repair = (mishap for _, mishap in rows if mishap)
    assert [r.state for r in records if r.state != "updated"] == ["opened", "recovered"]
    assert records[-1].streams[:3] == tuple(machine.SENSORS)[:3]
    assert fault.row <= records[0].detected_index < repair.row <= records[-1].detected_index
    line = commentary.on(IncidentEvent.of("chiller", records[0]))
    assert line.split()[:2] == ["chiller", "opened"]


def test_the_commentary_owns_up_to_misses_and_false_alarms():
    commentary = Commentary()

    def verdicts(happening):
        return [line.split()[1] for line in commentary.on(happening).splitlines() if line]

    assert verdicts(Truth("pump/flow", 1000, "Shut.")) == ["really"]
    assert verdicts(Event.of("fan/sound", change_at(1000))) == ["false"]
    assert verdicts(Event.of("pump/flow", change_at(1500))) == ["false"]
    assert verdicts(Truth("pump/flow", 2000, "Opened.")) == ["missed", "really"]
    assert commentary.on(Event.of("pump/flow", change_at(2010))).endswith("(0.7 s later)")
    assert verdicts(Event.of("pump/flow", change_at(2020))) == ["false"]
    assert commentary.tally().strip() == "Found 1 of 2 changes, with 3 false alarms."


def test_the_demo_prints_a_working_dashboard_and_changes_beside_the_truth():
    arguments = command("demo", "--http", "127.0.0.1:0", "--duration", "120s")
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as demo:
        try:
            url = re.fullmatch(r"Dashboard: +(http://127\.0\.0\.1:\d+)/\n", demo.stdout.readline())[
                1
            ]
            lines = (line.split() for line in demo.stdout if line.startswith("pump/vibration"))
            really, found = itertools.islice(lines, 2)
            assert (really[1], found[1]) == ("really", "found")
            next(line for line in demo.stdout if line.split()[:2] == ["chiller", "opened"])
            assert [
                row["stream"] for row in get(SimpleNamespace(url=url), "/api/streams")
            ] == sorted([*PLANT, *machine.SENSORS])
            demo.send_signal(signal.SIGTERM)
            output, errors = demo.communicate(timeout=PATIENCE)
        finally:
            demo.kill()
    assert (demo.returncode, "Traceback" in errors) == (0, False)
    assert re.search(r"Found [1-9]\d* of \d+ changes", output)


def test_a_busy_port_is_left_for_another_unless_it_was_asked_for(monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", free_port())) as occupant:
        busy = f"127.0.0.1:{occupant.getsockname()[1]}"
        monkeypatch.setattr(rig, "DEFAULT_HTTP", busy)
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        assert main(["demo", "--duration", "0.1s"]) == 0
        output = capsys.readouterr().out
        assert ("Dashboard:  http://127.0.0.1:" in output, busy in output) == (True, False)
        assert main(["demo", "--http", busy]) == 1
        assert busy in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--duration=soon", "--seed=-1"])
def test_a_wrong_flag_is_named(flag, capsys):
    assert main(["demo", flag]) == 2
    assert flag.split("=")[0] in capsys.readouterr().err
