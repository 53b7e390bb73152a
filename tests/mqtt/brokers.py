"""A real broker in a process of its own on a free loopback port: mosquitto, else the embedded one."""

import asyncio
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from rigsense.mqtt.broker import LOOPBACK, free_port

MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="mosquitto is not installed")
PASSWORD = "correct-horse-battery"

EMBEDDED = """
import asyncio, sys
from rigsense.mqtt.broker import embedded_broker

async def serve():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()

asyncio.run(serve())
"""


class Broker:
    """`settings` are lines of mosquitto.conf. It keeps its port through `stop` and `start`."""

    host = LOOPBACK

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://{self.host}:{self.port}"
        self.settings = settings
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        # Started by root, mosquitto would turn into a user who cannot read the test's files.
        self._config.write_text(
            f"user root\nset_tcp_nodelay true\nlistener {self.port} {self.host}\n{self.settings}\n"
        )
        command = (
            [MOSQUITTO, "-c", self._config] if MOSQUITTO else [sys.executable, "-c", EMBEDDED, self.port]
        )
        self._process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while True:
            assert self._process.poll() is None, "the broker did not start"
            try:
                socket.create_connection((self.host, self.port)).close()
                return
            except ConnectionError:
                time.sleep(0.02)

    def stop(self, *, gently=False):
        """Kills it, as a crash would, or lets it save its sessions first."""
        if self._process:
            (self._process.terminate if gently else self._process.kill)()
            self._process.wait()
            self._process = None

    def freeze(self):
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    async def publish(self, topic, payload, *, retain=False):
        async with aiomqtt.Client(self.host, self.port) as client:
            await client.publish(topic, payload, qos=1, retain=retain)

    @asynccontextmanager
    async def listen(self, topics="#", **options):
        """Yields a Listener that is already subscribed. `options` go to aiomqtt's Client."""
        async with aiomqtt.Client(self.host, self.port, **options) as client:
            await client.subscribe(topics, qos=1)
            yield Listener(client)


def with_password(folder):
    """The settings of a mosquitto that lets in only the user `lab`, with PASSWORD."""
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "lab", PASSWORD], check=True)
    return f"password_file {folder / 'users'}"


class Listener:
    """`heard` holds every message that was taken so far."""

    def __init__(self, client):
        self.heard = []
        self._client = client

    async def next(self, topics="#", where=lambda payload: True):
        """The payload, decoded if it is JSON, of the next message on `topics` that satisfies `where`."""
        async with asyncio.timeout(60):
            async for message in self._client.messages:
                self.heard.append(message)
                if message.topic.matches(topics) and where(decoded(message)):
                    return decoded(message)

    def payloads(self, topics):
        return [decoded(message) for message in self.heard if message.topic.matches(topics)]


def decoded(message):
    text = message.payload.decode()
    return json.loads(text, parse_constant=pytest.fail) if text.startswith("{") else text


@pytest.fixture
def broker(tmp_path_factory):
    """A running Broker that lets anyone in."""
    with Broker(tmp_path_factory.mktemp("broker")) as running:
        yield running
