"""Waiting on the monotonic clock, at a fraction of the cost of an Event under a timeout."""

import asyncio
import time

from rigsense.drivers.settings import SECOND

NEVER = 2**63


class Bell:
    """Wakes the one task that waits on it. A ring while nobody waits is lost."""

    def __init__(self) -> None:
        self._waiter: asyncio.Future[None] | None = None

    async def wait(self, deadline: int) -> None:
        """Returns when it is rung, or at about `deadline`."""
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        timer = loop.call_later(min((deadline - time.monotonic_ns()) / SECOND, 3600), self.ring)
        try:
            await self._waiter
        finally:
            timer.cancel()

    def ring(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)
