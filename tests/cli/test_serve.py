"""`streamcp serve`: its options, and what it refuses."""

import json
import re
import socket
import subprocess
from pathlib import Path

import pytest

from streamcp.cli.main import main
from streamcp.service.address import Address
from tests.service.harness import PATIENCE, Child, expected, ids, running, stepped


@pytest.fixture
def check(capsys, tmp_path, monkeypatch):
    """Runs `serve --check`, which listens on nothing and connects to nothing."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("STREAMCP_TOKEN", raising=False)

    def run(*arguments, toml=None):
        if toml is not None:
            Path("plant.toml").write_text(toml)
            arguments += ("--config", "plant.toml")
        return main(["serve", "--check", *arguments]), "".join(capsys.readouterr())

    return run


def test_standard_input_to_standard_output():
    values = stepped(1)
    text = "flow\n" + "\n".join(map(repr, values.tolist()))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with Child("-", "--sink", "-", "--false-alarm-every", "1e6", **pipes) as child:
        printed, _ = child.process.communicate(text, PATIENCE)
        assert child.process.returncode == 0
        assert "1,000,000 samples" in child.log
        assert "nothing is kept" in child.log
    wanted = expected("flow", values, false_alarm_every=10**6)
    assert ids(map(json.loads, printed.splitlines())) == ids(wanted)


def test_the_config_in_the_docs_is_valid(check, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "service.md").read_text()
    toml, *_ = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    for name in re.findall(r"\$\{(\w+)\}", toml):
        monkeypatch.setenv(name, "hunter2")
    status, said = check(toml=toml)
    assert status == 0
    assert "hunter2" not in said
    assert list(Path().iterdir()) == [Path("plant.toml")]


@pytest.mark.parametrize(
    ("toml", "reason"),
    [
        ("sources = [", "not valid TOML"),
        ("sorces = []", "did you mean 'sources'"),
        ('sources = "-"', "list of strings"),
        ("sources = []", "at least one"),
        ("window = 2", "window must be"),
        ("max_streams = 0", "max_streams must be"),
        ('insecure = "no"', "true or false"),
        ("[streams]\nevery = 5", "tables named by pattern"),
        ('[streams."a*"]\nevry = 5', "'a*': 'evry' is not a setting"),
        ('[streams."a*"]\nsilent_after = "soon"', "silent_after must be"),
        ('name = "{topic"', "template"),
        ('token = "${NO_SUCH_VARIABLE}"', "NO_SUCH_VARIABLE is not set"),
    ],
)
def test_a_wrong_config(check, toml, reason):
    status, said = check(toml=toml)
    assert status == 2
    assert reason in said


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("ftp://127.0.0.1/x", "use one of zmq+pull://"),
        ("mqtt://127.0.0.1/a/#/b", "whole last one"),
        ("mqtt://127.0.0.1/a?from=end", "no option 'from'"),
        ("mqtt://me:hunter2/x@127.0.0.1/a", "write @ as %40"),
        ("mqtt://me:hunter2@127.0.0.1:99999/a", "up to 65535"),
        ("mqtt://127.0.0.1/a?ca=x.pem", "without TLS"),
        ("mqtts://127.0.0.1/a?ca=x.pem", "can't load x.pem"),
        ("kafka://127.0.0.1", "needs a topic"),
        ("redis://me:hunter2@127.0.0.1/0", "/DATABASE/KEY"),
        ("redis://127.0.0.1/a?from=then", "from must be one of"),
        ("serial:///dev/null?baud=fast", "baud=9600"),
        ("nowhere/log.csv", "no folder"),
        ("u:hunter2@127.0.0.1/a", "must start with its scheme"),
        ("mqtt//me:hunter2@127.0.0.1/a", "must start with its scheme"),
        ("*.csv", "one file"),
        ("zmq+sub://127.0.0.1:1?server_key=none.key", "can't read the key"),
        ("nats://127.0.0.1/a?credentials=none.creds", "can't read the credentials"),
        ("zmq+pull://127.0.0.1:5557", "5557 can serve only one"),
        ("--http 5556", "5556 can serve only one"),
        ("- -", "given twice"),
        ("--sink ftp://me:hunter2@127.0.0.1", "a sink is"),
        ("--sink mqtt://127.0.0.1/#", "can't have # or +"),
        ("--publish udp://127.0.0.1:1", "not a ZeroMQ endpoint"),
        ("--http 127.0.0.1:http", "HOST:PORT"),
        ("--curve-key none.key_secret", "can't read the key"),
        ("--config none.toml", "can't read none.toml"),
    ],
)
def test_wrong_arguments(check, arguments, reason):
    status, said = check(*arguments.split())
    assert status == 2
    assert reason in said
    assert "hunter2" not in said


@pytest.mark.parametrize(
    "arguments",
    ["zmq+pull://0.0.0.0:1", "--publish tcp://*:1", "--history tcp://[::]:1", "--http 0.0.0.0:1"],
)
def test_listening_beyond_loopback_takes_protection_or_a_flag(check, arguments, monkeypatch):
    status, said = check(*arguments.split())
    assert status == 2
    assert "--insecure" in said
    assert check(*arguments.split(), "--insecure")[0] == 0
    monkeypatch.setenv("STREAMCP_TOKEN", "secret")
    assert main(["serve", "--make-key", "keys/a"]) == 0
    assert check(*arguments.split(), "--curve-key=keys/a.key_secret", "--curve-allow=keys")[0] == 0
    assert check(*arguments.split(), "--curve-key=keys/a.key_secret")[0] == 2


@pytest.mark.parametrize("source", ["6000", ":6000", "127.0.0.1:6000", "localhost:6000"])
def test_a_bare_endpoint_is_zeromq_and_not_a_file(check, source):
    status, said = check(source)
    assert status == 0
    assert re.search(r"source: zmq\+pull://\S+:6000", said)


def test_a_variable_may_be_a_whole_url_or_hold_any_character(monkeypatch):
    monkeypatch.setenv("URL", "mqtt://me:p%40ss@[::1]:2/a/#")
    monkeypatch.setenv("PASSWORD", "@/?#%41")
    whole = Address.parse("${URL}?version=3")
    assert (str(whole), whole.password) == ("mqtt://[::1]:2/a/#", "p@ss")
    assert Address.parse("mqtt://me:${PASSWORD}@localhost").password == "@/?#%41"
    assert "p@ss" not in repr(whole)


@pytest.mark.parametrize(
    ("option", "form"),
    [
        ("sources", "zmq+pull://{}"),
        ("publish", "tcp://{}"),
        ("history", "tcp://{}"),
        ("http", "{}"),
    ],
)
def test_a_busy_port_is_named_and_the_state_is_let_go(option, form, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        place = f"127.0.0.1:{busy.getsockname()[1]}"
        value = [form.format(place)] if option == "sources" else form.format(place)
        with (
            pytest.raises(OSError, match=f"{place}: Address already in use"),
            running(state=tmp_path, **{option: value}),
        ):
            pass
    with running(state=tmp_path):
        pass
