"""Polling on a step grid: a Bench owns every port of the process, and gives each rig a Feed.

    async with Bench() as bench:
        feed = bench.attach(devices, sources, step)
        await feed.opened(time.monotonic_ns() + 3 * SECOND)
        feed.start(origin)
        await feed.polled(origin + step)
        readings = feed.take()

It needs a selector event loop.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Self

from rigsense.drivers.reading import Health, Reading
from rigsense.drivers.settings import Device, Source

if TYPE_CHECKING:
    import aiomqtt


class Feed:
    """One rig's readings. Times are those of `time.monotonic_ns`."""

    health: dict[str, Health]  # by device, kept up to date

    async def opened(self, deadline: int) -> None:
        """Waits until each port is open and set up, or has failed once, but not past `deadline`."""
        raise NotImplementedError

    def start(self, origin: int) -> None:
        """Polls each device at `origin` plus whole periods, from now on. `origin` may be long past."""
        raise NotImplementedError

    async def polled(self, deadline: int) -> None:
        """Waits until the polls due before `deadline` are in, but not past it.

        It does not wait for a device that is failing, or too slow to answer by then.
        """
        raise NotImplementedError

    def take(self) -> list[Reading]:
        """The readings that came since the last call, failed polls included, in order of arrival."""
        raise NotImplementedError

    async def close(self) -> None:
        """Stops its polls, and closes the ports that no other rig uses."""
        raise NotImplementedError


class Bench:
    """The one owner of each port, gateway and subscription."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """Closes every feed."""

    def attach(
        self,
        devices: Mapping[str, Device],
        sources: Mapping[str, Source],
        step: int,
        broker: "Callable[[], aiomqtt.Client] | None" = None,
    ) -> Feed:
        """Starts to open the ports of the devices that `sources` (by channel) use, and keeps retrying.

        `broker` makes a new client of the rig's own broker, for MQTT devices that name no host.
        Raises ValueError, with a message for the user, if a line is in use with other settings.
        """
        raise NotImplementedError
