"""Mistakes in devices and sources that show before any port is opened."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Literal, NamedTuple

from rigsense.drivers.settings import Device, Source

_SOURCE_KEYS = {
    "modbus": ("table", "register", "type", "order"),
    "serial": ("request", "line", "field", "pattern"),
    "mqtt": ("topic", "field"),
}


class Mistake(NamedTuple):
    """What is wrong with `key` of the device called `name`, or of the source of that channel."""

    of: Literal["device", "source"]
    name: str
    key: str
    message: str


def mistakes(devices: Mapping[str, Device], sources: Mapping[str, Source]) -> list[Mistake]:
    """All that is wrong with them. Sources that name no device in `devices` are passed over."""
    found = [
        Mistake("device", name, *wrong) for name, device in devices.items() for wrong in _of_device(device)
    ]
    unsound = {mistake.name for mistake in found}
    owners: dict[str, tuple[Device, bool]] = {}
    for channel, source in sources.items():
        if (device := devices.get(source.device)) is None:
            continue
        found += [Mistake("source", channel, *wrong) for wrong in _of_source(source, device)]
        if device.name not in unsound and device.protocol != "mqtt":
            user = device, streams(device, source)
            if message := clash(*user, *owners.setdefault(place(device), user)):
                found.append(Mistake("device", device.name, "host" if device.host else "port", message))
                unsound.add(device.name)
    return found


def streams(device: Device, source: Source) -> bool:
    """Whether the value comes unasked."""
    return not (device.is_modbus or source.request or device.request)


def place(device: Device) -> str:
    """The same text for all devices on one line, by whatever name or link they reach it."""
    if device.host:
        return "{}:{}".format(*device.endpoint)
    port = str(device.port)
    if re.fullmatch(r"(\\\\\.\\)?COM\d+", port, re.IGNORECASE):
        return port.rpartition("\\")[2].upper()
    return port if "://" in port else os.path.realpath(port)


def clash(device: Device, streaming: bool, other: Device, other_streaming: bool) -> str:
    """Why two devices cannot share a line, or nothing if they can."""
    keys = ["protocol", "terminator", *([] if device.host else ["baud", "data_bits", "parity", "stop_bits"])]
    for key in keys:
        if getattr(device, key) != getattr(other, key):
            return (
                f"{device.name} shares its line with {other.name}, whose {key} is {getattr(other, key)!r}. "
                f"Give both the same {key}, or use another port."
            )
    if streaming != other_streaming:
        return "some channels on this line have a request and some have none. Give a request to all or none."
    return ""


def _of_device(device: Device) -> Iterator[tuple[str, str]]:
    yield from _of_connection(device)
    lowest, highest = (0, 255) if device.protocol == "modbus-tcp" else (1, 255)
    if device.is_modbus and not lowest <= device.address <= highest:
        yield "address", f"a unit's address is between {lowest} and {highest}."
    for key in ("period", "timeout", "baud"):
        if getattr(device, key) <= 0:
            yield key, "must be above zero."
    for key in ("pause", "settle"):
        if getattr(device, key) < 0:
            yield key, "cannot be negative."
    if device.data_bits not in (5, 6, 7, 8):
        yield "data_bits", "must be 5, 6, 7 or 8."
    if device.stop_bits not in (1, 1.5, 2):
        yield "stop_bits", "must be 1, 1.5 or 2."
    for key in ("request", "terminator"):
        if (text := getattr(device, key)) is not None:
            if device.protocol != "serial":
                yield key, 'is only for protocol = "serial". Remove it.'
            yield from _of_text(key, text)
    if device.setup and device.protocol != "serial":
        yield "setup", 'is only for protocol = "serial": rigsense never writes to registers or topics.'
    for command in device.setup:
        yield from _of_text("setup", command)


def _of_connection(device: Device) -> Iterator[tuple[str, str]]:
    if device.host:
        try:
            device.endpoint[0].encode("idna")
            sound = 0 < device.endpoint[1] < 65536
        except ValueError:
            sound = False
        if not sound:
            yield "host", 'write a host and a TCP port like host = "192.168.1.20:502", and no serial port.'
    elif device.protocol == "modbus-tcp" or (device.protocol == "mqtt" and device.port is not None):
        yield "host", 'is missing. Add one, such as host = "192.168.1.20".'
    elif device.protocol != "mqtt" and not _is_name(device.port):
        yield "port", 'name a serial port, such as "/dev/ttyUSB0" or "COM3", or give the host of a gateway.'


def _is_name(text: object) -> bool:
    return isinstance(text, str) and text.isprintable() and 0 < len(text) <= 4096


def _of_text(key: str, text: str) -> Iterator[tuple[str, str]]:
    if not text:
        yield key, "is empty. Remove it, or fill it in."
    elif max(text) > "\xff":
        yield key, f"{max(text)!r} is not one byte. Use characters up to \\u00ff."
    elif text.endswith(("\\r", "\\n")):
        yield key, 'ends in a backslash and a letter. Put it in double quotes, as in "R\\r".'


def _of_source(source: Source, device: Device) -> Iterator[tuple[str, str]]:
    allowed = _SOURCE_KEYS[device.protocol.partition("-")[0]]
    for key in fields(Source):
        if key.name not in ("device", "scale", *allowed) and getattr(source, key.name) != key.default:
            yield key.name, f"is not for a {device.protocol} device, which takes {', '.join(allowed)}."
    if not 0 < abs(source.scale) < float("inf"):
        yield "scale", "must be a number other than zero."
    if device.is_modbus:
        if source.register is None:
            yield "register", "is missing. Add the register's address, counted from 0."
        elif source.register < 0 or source.registers.stop > 65536:
            yield "register", "must be 0 to 65535, as on the wire. A manual's 400001 is holding register 0."
    elif device.protocol == "serial":
        yield from _of_text_source(source, device)
    elif not _is_name(source.topic) or {"+", "#"} & set(source.topic or ""):
        yield "topic", "name one topic, with no + or #."


def _of_text_source(source: Source, device: Device) -> Iterator[tuple[str, str]]:
    for key in ("line", "field"):
        if (number := getattr(source, key)) is not None and not (isinstance(number, int) and number >= 1):
            yield key, f"is a whole number, and the first {key} is 1."
    if source.line not in (None, 1) and streams(device, source):
        yield "line", "counts the lines of a reply, so it needs a request. Pick streamed lines by pattern."
    if source.request is not None:
        yield from _of_text("request", source.request)
    if source.pattern is not None:
        if source.field is not None:
            yield "pattern", "give a pattern or a field, not both."
        try:
            if re.compile(source.pattern).groups > 1:
                yield "pattern", "has several groups. Keep ( ) for the number, and write the others (?: )."
        except (re.error, RecursionError, OverflowError) as error:
            yield "pattern", f"is not a regular expression: {error}."
