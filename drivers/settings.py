"""What a rig file says about an instrument, and about where a channel's value is found in it."""

import struct
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

SECOND = 1_000_000_000
MILLISECOND = 1_000_000

Protocol = Literal["modbus-rtu", "modbus-ascii", "modbus-tcp", "serial", "mqtt"]
Table = Literal["holding", "input"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Parity = Literal["N", "E", "O"]

STRUCT_CODES: dict[Type, str] = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float16": ">e",
    "float32": ">f",
    "float64": ">d",
}


@dataclass(frozen=True)
class Device:
    """A `[devices.NAME]` table. Durations are in ns, and text goes on the wire as Latin-1.

    With `host` it is reached over TCP, and the TCP port is `port` or follows the host after a colon.
    Without, `port` names a serial port. An MQTT device without `host` uses the rig's own broker.
    """

    name: str
    protocol: Protocol
    period: int
    port: str | int | None = None
    host: str | None = None
    address: int = 1
    timeout: int = SECOND
    pause: int = 0
    settle: int = 0
    setup: tuple[str, ...] = ()
    request: str | None = None
    terminator: str | None = None  # None: CR, LF or both
    baud: int = 9600
    data_bits: int = 8
    parity: Parity = "N"
    stop_bits: float = 1

    @property
    def is_modbus(self) -> bool:
        return self.protocol.startswith("modbus")

    @property
    def endpoint(self) -> tuple[str, int]:
        """The host and TCP port of a device with `host`. Raises ValueError if they are malformed."""
        host = self.host or ""
        parts = urlsplit(f"//[{host}]" if host.count(":") > 1 and "[" not in host else f"//{host}")
        if not parts.hostname or parts.path or parts.username:
            raise ValueError(f"{host!r} is not a host")
        usual = 1883 if self.protocol == "mqtt" else 502
        return parts.hostname, int(next(port for port in (parts.port, self.port, usual) if port is not None))

    @property
    def character_time(self) -> int:
        """The ns that one byte takes on its serial line."""
        bits = 1 + self.data_bits + (self.parity != "N") + self.stop_bits
        return round(bits * SECOND / self.baud)


@dataclass(frozen=True)
class Source:
    """A channel's `source` table. `register` counts from 0, as on the wire; `line` and `field` from 1.

    For MQTT, `field` is a path into a JSON message, such as "fields.level".
    """

    device: str
    table: Table = "holding"
    register: int | None = None
    type: Type = "uint16"
    order: Order = "ABCD"
    scale: float = 1.0
    request: str | None = None
    line: int | None = None
    field: int | str | None = None
    pattern: str | None = None
    topic: str | None = None

    @property
    def registers(self) -> range:
        """The Modbus registers that hold its value."""
        first = self.register or 0
        return range(first, first + struct.calcsize(STRUCT_CODES[self.type]) // 2)
