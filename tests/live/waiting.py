"""Helpers for tests of things that run side by side."""

import asyncio
from contextlib import asynccontextmanager


async def until(condition, limit=60):
    """Returns the first true value of `condition()`."""
    async with asyncio.timeout(limit):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return value


@asynccontextmanager
async def alongside(*jobs):
    """Runs the coroutines while the block lasts."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]
        yield
        for task in tasks:
            task.cancel()
