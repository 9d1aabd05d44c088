"""Real brokers on free loopback ports. Each has a plain port and one with TLS, and a password."""

import ctypes
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.service.harness import PATIENCE, free_port, wait_until

USER, PASSWORD = "meter", "pa55/w@rd?x"
LOGIN = f"{USER}:{quote(PASSWORD, safe='')}"


def program(name, *folders):
    path = os.pathsep.join([*folders, os.environ.get("PATH", ""), "/usr/sbin"])
    if found := shutil.which(name, path=path):
        return found
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")
    return None


def certificate(folder):
    """A self-signed certificate for the loopback address, and its key."""
    cert, key = folder / "cert.pem", folder / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext"
    names = "subjectAltName=IP:127.0.0.1,DNS:localhost"
    subprocess.run(
        [program("openssl"), *request.split(), names, "-out", cert, "-keyout", key],
        check=True,
        capture_output=True,
    )
    return cert, key


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Server:
    """One server process. `schemes` are its URL's without and with TLS."""

    environment = None

    def __init__(self, folder):
        self.folder = Path(folder)
        self.port, self.tls_port = free_port(), free_port() + 1
        self.cert, self.key = certificate(self.folder)
        self.process = None
        self.arguments = self.configure()

    def write(self, name, text):
        (self.folder / name).write_text(
            "\n".join(line.strip() for line in text.splitlines()) + "\n"
        )
        return self.folder / name

    def url(self, topic, options="", login=LOGIN):
        return f"{self.schemes[0]}://{login}@127.0.0.1:{self.port}/{topic}?{options}"

    def tls_url(self, topic, trusted=True):
        options = f"?ca={self.cert}" if trusted else ""
        return f"{self.schemes[1]}://{LOGIN}@127.0.0.1:{self.tls_port}/{topic}{options}"

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                self.arguments,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=self.environment,
                start_new_session=True,
            )
        wait_until(lambda: self.is_ready() or self.process.poll() is not None, 3 * PATIENCE)
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def is_ready(self):
        return is_listening(self.port) and is_listening(self.tls_port)

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def close(self):
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()


class Mosquitto(Server):
    schemes = ("mqtt", "mqtts")

    def configure(self):
        broker, passwords = program("mosquitto"), self.folder / "passwords"
        subprocess.run(
            [program("mosquitto_passwd"), "-c", "-b", passwords, USER, PASSWORD], check=True
        )
        config = f"""user root
            password_file {passwords}
            persistence true
            persistence_location {self.folder}/
            max_queued_messages 100000
            listener {self.port} 127.0.0.1
            listener {self.tls_port} 127.0.0.1
            certfile {self.cert}
            keyfile {self.key}"""
        return [broker, "-c", self.write("mosquitto.conf", config)]


class Nats(Server):
    """It has one port, so TLS takes a second server."""

    schemes = ("nats", "nats+tls")
    tls = ""

    def configure(self):
        self.tls_port = self.port
        config = f"""listen: "127.0.0.1:{self.port}"
            jetstream {{ store_dir: "{self.folder}", limits {{ max_request_batch: 200 }} }}
            authorization {{ user: "{USER}", password: "{PASSWORD}" }}
            {self.tls.format(cert=self.cert, key=self.key)}"""
        return [program("nats-server"), "-c", self.write("nats.conf", config)]


class NatsWithTls(Nats):
    tls = 'tls {{ cert_file: "{cert}", key_file: "{key}" }}'


class Redis(Server):
    schemes = ("redis", "rediss")

    def configure(self):
        config = f"""bind 127.0.0.1
            port {self.port}
            tls-port {self.tls_port}
            tls-cert-file {self.cert}
            tls-key-file {self.key}
            tls-auth-clients no
            appendonly yes
            user default off
            user {USER} on >{PASSWORD} ~* &* +@all"""
        return [program("redis-server"), self.write("redis.conf", config)]


class RabbitMq(Server):
    schemes = ("amqp", "amqps")
    _names = None

    def configure(self):
        # The script on the PATH would switch to the system's own user and folders.
        broker = program("rabbitmq-server", "/usr/lib/rabbitmq/bin")
        config = f"""listeners.tcp.1 = 127.0.0.1:{self.port}
            listeners.ssl.1 = 127.0.0.1:{self.tls_port}
            ssl_options.certfile = {self.cert}
            ssl_options.keyfile = {self.key}
            distribution.listener.interface = 127.0.0.1
            default_user = {USER}
            default_pass = {PASSWORD}"""
        names_port = free_port()
        self.environment = {
            "PATH": os.environ["PATH"],
            "LANG": "C.UTF-8",
            "HOME": str(self.folder),
            "ERL_EPMD_PORT": str(names_port),
            "RABBITMQ_NODENAME": f"test{self.port}@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(self.write("rabbitmq.conf", config)),
            "RABBITMQ_CONF_ENV_FILE": str(self.write("env.conf", "")),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.write("plugins", "[].")),
            "RABBITMQ_MNESIA_BASE": str(self.folder / "data"),
            "RABBITMQ_LOG_BASE": str(self.folder / "logs"),
            "RABBITMQ_PID_FILE": str(self.folder / "pid"),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none -start_epmd false",
        }
        # Erlang's name server would otherwise start by itself, on every address, and stay.
        self._names = subprocess.Popen(
            [program("epmd"), "-address", "127.0.0.1", "-port", str(names_port)]
        )
        wait_until(lambda: is_listening(names_port))
        return [broker]

    def close(self):
        super().close()
        self._names.kill()
        self._names.wait()


class MockKafka:
    """librdkafka's mock cluster, through its C interface, which can also take it down and up."""

    def __init__(self, _folder):
        from confluent_kafka import cimpl

        self._library = ctypes.CDLL(cimpl.__file__)
        settings = self._call("conf_new")
        self._call("conf_set", settings, b"log_level", b"0", None, 0)
        self._client = self._call("new", 0, settings, None, 0)
        self._cluster = self._call("mock_cluster_new", self._client, 1)
        self.server = ctypes.string_at(
            self._call("mock_cluster_bootstraps", self._cluster)
        ).decode()

    def _call(self, name, *arguments):
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    def mock(self, name, *arguments):
        arguments = [item.encode() if isinstance(item, str) else item for item in arguments]
        self._call(f"mock_{name}", self._cluster, *arguments)

    def url(self, topic, options=""):
        self._call("mock_topic_create", self._cluster, topic.encode(), 3, 1)
        return f"kafka://{self.server}/{topic}?{options}"

    def start(self):
        self._call("mock_broker_set_up", self._cluster, 1)

    def stop(self):
        self._call("mock_broker_set_down", self._cluster, 1)

    def close(self):
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._client)


BROKERS = {
    "mqtt": Mosquitto,
    "kafka": MockKafka,
    "nats": Nats,
    "nats+tls": NatsWithTls,
    "redis": Redis,
    "rabbitmq": RabbitMq,
}
