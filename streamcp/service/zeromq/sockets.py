"""ZeroMQ sockets: loopback unless told otherwise, CURVE where there are keys."""

import ipaddress
import os
import socket as network
from pathlib import Path
from typing import TypeAlias

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from streamcp.errors import UsageError
from streamcp.service.address import host_and_port, split_host

Socket: TypeAlias = "zmq.Socket[bytes]"
_LINGER_MS = 1000
_DOMAIN = "streamcp"


class Sockets:
    """Makes the sockets of one program.

    Args:
        key: The file of this side's secret CURVE key.
        allow: A folder of the public keys that may connect, or one such file.
        insecure: Allow listening beyond loopback without keys.
        server: The file of the public key of the server to connect to.
    """

    def __init__(
        self,
        key: str | Path | None = None,
        allow: str | Path | None = None,
        insecure: bool = False,
        server: str | Path | None = None,
    ) -> None:
        self._key = _read_key(Path(key)) if key else None
        if self._key and not self._key[1]:
            raise UsageError(f"{key} holds no secret key: give the file that ends in .key_secret")
        self._allowed = _AllowedKeys(Path(allow)) if allow else None
        self._insecure, self._server = insecure, server
        self._context: zmq.Context[Socket] | None = None
        self._authenticator: ThreadAuthenticator | None = None

    def check_listening(self, endpoint: str) -> None:
        if bool(self._key) != bool(self._allowed):
            raise UsageError("to listen with CURVE, give both --curve-key and --curve-allow")
        endpoint = normalised(endpoint)
        if endpoint.startswith("tcp://") and not self._key and not self._insecure:
            host, _ = split_host(endpoint.removeprefix("tcp://"), 0)
            if not is_loopback(host):
                raise UsageError(
                    f"{endpoint} would be open to the network: give --curve-key and "
                    "--curve-allow, or --insecure"
                )

    def check_connecting(self, server_key: str | Path) -> None:
        _read_key(Path(server_key))
        if not self._key:
            raise UsageError("to connect with CURVE, give this side's key too: --curve-key")

    def make(self, kind: int) -> Socket:
        self._context = self._context or zmq.Context()
        socket = self._context.socket(kind)
        socket.linger = _LINGER_MS
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 5
        return socket

    def listen(self, socket: Socket, endpoint: str) -> str:
        """Bind, and give the endpoint with the port that it got."""
        self.check_listening(endpoint)
        endpoint = normalised(endpoint)
        if self._key:
            if not self._authenticator:
                self._authenticator = ThreadAuthenticator(socket.context)
                self._authenticator.configure_curve_callback(_DOMAIN, self._allowed)
                self._authenticator.start()
            socket.curve_publickey, socket.curve_secretkey = self._key[0], self._key[1] or b""
            socket.curve_server, socket.zap_domain = True, _DOMAIN.encode()
        try:
            socket.ipv6 = "[" in endpoint
            socket.bind(_resolved(endpoint))
        except (zmq.ZMQError, OSError) as error:
            socket.close(0)
            raise OSError(f"can't listen on {endpoint}: {os.strerror(error.errno or 0)}") from None
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, socket: Socket, endpoint: str, server_key: str | Path | None = None) -> None:
        """Connect, with CURVE if the server's public key is given."""
        endpoint = normalised(endpoint)
        if server_key := server_key or self._server:
            self.check_connecting(server_key)
            assert self._key
            socket.curve_publickey, socket.curve_secretkey = self._key[0], self._key[1] or b""
            socket.curve_serverkey = _read_key(Path(server_key))[0]
        try:
            socket.ipv6 = "[" in endpoint
            socket.reconnect_ivl_max = 2000
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise UsageError(
                f"can't connect to {endpoint}: {os.strerror(error.errno or 0)}"
            ) from None

    def close(self) -> None:
        """Call this once no other thread uses the sockets."""
        if self._authenticator:
            self._authenticator.stop()
        if self._context:
            self._context.destroy()
        self._context = self._authenticator = None


class _AllowedKeys:
    def __init__(self, path: Path) -> None:
        files = sorted(path.glob("*.key")) if path.is_dir() else [path]
        if not files:
            raise UsageError(f"{path} holds no public key (*.key), so nobody could connect")
        self._keys = {_read_key(file)[0] for file in files}

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys


def make_key(name: Path) -> tuple[Path, Path]:
    """Write a new pair of key files, and give the public one first."""
    public, secret = (name.with_name(name.name + end) for end in (".key", ".key_secret"))
    if public.exists() or secret.exists():
        raise UsageError(f"{public} or {secret} exists already")
    name.parent.mkdir(parents=True, exist_ok=True)
    secret.touch(0o600)
    zmq.auth.create_certificates(name.parent, name.name)
    return public, secret


def normalised(endpoint: str) -> str:
    """An endpoint in full.

    >>> normalised("5556"), normalised("tcp://plant"), normalised("ipc:///run/changes")
    ('tcp://127.0.0.1:5556', 'tcp://plant:5556', 'ipc:///run/changes')
    """
    if endpoint.startswith("ipc://"):
        return endpoint
    place = endpoint.removeprefix("tcp://").rstrip("/")
    if "://" in place:
        raise UsageError(
            f"{place.split('://')[0]}:// is not a ZeroMQ endpoint: use tcp:// or ipc://"
        )
    return f"tcp://{host_and_port(*split_host(place, 5556))}"


def history_beside(publish: str) -> str:
    """Where catch-up is served unless something else is said."""
    publish = normalised(publish)
    if publish.startswith("ipc://"):
        return f"{publish}.history"
    place, _, port = publish.rpartition(":")
    return f"{place}:{int(port) and int(port) + 1}"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _resolved(endpoint: str) -> str:
    """ZeroMQ binds to addresses and interfaces, but not to host names."""
    if not endpoint.startswith("tcp://") or "[" in endpoint:
        return endpoint
    host, port = split_host(endpoint.removeprefix("tcp://"), 0)
    if host != "*" and host not in (name for _, name in network.if_nameindex()):
        host = network.gethostbyname(host)
    return f"tcp://{host}:{port or '*'}"


def _read_key(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret) if key is not None):
            raise ValueError
    except OSError:
        raise UsageError(f"can't read the key file {path}") from None
    except (ValueError, KeyError):
        raise UsageError(f"{path} is not a CURVE key file") from None
    return public, secret
