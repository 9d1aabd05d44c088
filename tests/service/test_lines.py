"""Sources of lines: growing files and serial ports."""

import os
import shutil
import tty
from contextlib import closing

import pytest

from streamcp.formats.payloads.message import MAX_MESSAGE_BYTES
from streamcp.service.sources import make_source
from streamcp.service.sources.lines import LineSplitter
from streamcp.service.zeromq.sockets import Sockets
from tests.service.harness import get, is_healthy, running, samples, wait_until


class Follower:
    """A file source that can be restarted from its position, as after a crash."""

    def __init__(self, path, options=""):
        self.url, self.source = f"file://{path}?{options}", None
        self.restart()

    def restart(self):
        position = self.source and self.source.position
        self.close()
        self.source = make_source(self.url, Sockets())
        self.source.resume(position, None)
        self.source.open()

    def lines(self):
        self.messages = [message for _ in range(10) for message in self.source.read(0)]
        return [message.payload.decode() for message in self.messages]

    def close(self):
        if self.source:
            self.source.close()


def append(path, text):
    with path.open("a", newline="") as file:
        file.write(text)


@pytest.fixture
def path(tmp_path):
    append(tmp_path / "log.csv", "time,flow\r\n0,1\r\n")
    return tmp_path / "log.csv"


@pytest.fixture(params=["running", "stopped"])
def lines_after(request, path):
    """Gives the lines read next, by a source that was running or stopped meanwhile."""
    with closing(Follower(path)) as follower:
        assert follower.lines() == ["0,1"]

        def lines():
            if request.param == "stopped":
                follower.restart()
            found = follower.lines()
            assert {message.columns for message in follower.messages} <= {("time", "flow")}
            return found

        yield lines


def test_half_a_line_waits_for_its_end(path, lines_after):
    append(path, "1,2")
    assert lines_after() == []
    append(path, "3\n")
    assert lines_after() == ["1,23"]


def test_rotation_by_renaming(path, lines_after):
    old = path.rename(f"{path}.1")
    append(path, "")
    assert lines_after() == []
    append(old, "1,2\n2,3")
    append(path, "time,flow\n3,4\n")
    assert lines_after() == ["1,2", "2,3", "3,4"]


def test_several_rotations_at_once(path, lines_after):
    append(path.with_name("log-b.csv"), "9,9\n")
    for number in (3, 2, 1):
        append(path, f"{4 - number},0\n")
        path.rename(f"{path}.{number}")
    append(path, "4,0\n")
    assert lines_after() == ["1,0", "2,0", "3,0", "4,0"]


def test_rotation_by_copying_and_truncating(path, lines_after):
    append(path, "1,2\n")
    shutil.copy(path, f"{path}.1")
    path.write_text("time,flow\n2,3\n3,4\n4,5\n")
    assert lines_after() == ["1,2", "2,3", "3,4", "4,5"]


def test_a_file_written_anew_is_read_from_its_start(path, lines_after, log):
    path.write_text("time,flow\n7,7\n8,8\n9,9\n")
    assert lines_after() == ["7,7", "8,8", "9,9"]
    assert "is gone" in log.text


def test_from_the_end_keeps_the_header(path):
    append(path, "1,")
    with closing(Follower(path, "from=end")) as follower:
        append(path, "2\n")
        follower.restart()
        assert follower.lines() == ["1,2"]
        assert follower.messages[0].columns == ("time", "flow")


def test_a_file_that_does_not_exist_yet_is_waited_for(tmp_path):
    with running(sources=[f"file://{tmp_path}/later.csv?from=end&columns=a,b"]) as service:
        assert not is_healthy(service)
        append(tmp_path / "later.csv", "1,2\n")
        wait_until(lambda: samples(service) == {"later/a": 1, "later/b": 1})


@pytest.mark.parametrize(
    ("text", "columns", "count"),
    [
        (b"\xef\xbb\xbftime,t \xc2\xb0C\n0,1\n", ("time", "t °C"), 1),
        (b"time;t \xb0C\n0;1\n", ("time", "t °C"), 1),
        (b"# note\nBooting\n\na,b\n1,2\na,b\noops,failed\n", ("a", "b"), 2),
        (b"Sensor ready!\n1\n", None, 1),
        (b'hello, world\n{"a": 1}\n', None, 1),
        (b"a,a,\n1,2,3\n", ("a", "a2", "3"), 1),
        (b"flow\r1\r2\r", ("flow",), 2),
    ],
)
def test_headers(text, columns, count):
    splitter = LineSplitter("")
    messages = [message for byte in text for message in splitter.split(bytes([byte]))]
    assert [message.columns for message in messages] == [columns] * count


def test_a_quoted_field_waits_for_its_end(path, lines_after):
    append(path, 'air x=1,note="a\nair x=99\n')
    assert lines_after() == []
    append(path, 'b",y=2\nair x=3\n')
    assert lines_after() == ['air x=1,note="a\nair x=99\nb",y=2', "air x=3"]


@pytest.mark.parametrize("later", [[b'air note="b"'], [b"air x=1"] * 50, [b"air x=1"]])
def test_a_quote_that_is_never_closed_costs_only_its_line(later):
    splitter, lines = LineSplitter(""), [b"air x=0", b'air note="a', *later]
    messages = [message for line in lines for message in splitter.split(line + b"\n")]
    assert [message.payload for message in messages + splitter.finish()] == lines


def test_an_endless_line_takes_bounded_memory():
    splitter = LineSplitter("")
    for _ in range(40):
        assert splitter.split(b"9" * 2**20) == []
    endless, following = splitter.split(b"\n1\n")
    assert MAX_MESSAGE_BYTES < len(endless.payload) < 2 * MAX_MESSAGE_BYTES
    assert following.payload == b"1"


def test_a_serial_port_that_is_unplugged_and_plugged_in_again(tmp_path):
    port = tmp_path / "ttyUSB0"
    with running(sources=[f"serial://{port}?baud=115200"]) as service:
        for count, text in enumerate(
            [b"\xff\x00boot\r\ntemp,hum\r\n21.5,40\r\n", b"21.6,41\r\n"], 1
        ):
            device, line = os.openpty()
            tty.setraw(line)
            port.symlink_to(os.ttyname(line))
            wait_until(lambda: is_healthy(service))
            os.write(device, text)
            wait_until(lambda n=count: samples(service) == {"ttyUSB0/temp": n, "ttyUSB0/hum": n})
            port.unlink()
            os.close(device)
            os.close(line)
            wait_until(lambda: not is_healthy(service))
        assert get(service, "/api/stream?name=ttyUSB0/hum")["last_value"] == 41
