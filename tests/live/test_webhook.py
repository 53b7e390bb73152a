import json
from contextlib import asynccontextmanager

import pytest
from aiohttp import web

from rigsense.live import webhook
from rigsense.mqtt.broker import free_port
from rigsense.mqtt.outbox import Outbox
from tests.live.waiting import alongside, until


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(webhook, "FIRST_RETRY", 0.01)
    monkeypatch.setattr(webhook, "LAST_RETRY", 0.05)


@asynccontextmanager
async def receiver(port, statuses=()):
    """Answers with `statuses` and then with 200. Yields the bodies that it took."""
    taken, statuses = [], list(statuses)

    async def take(request):
        status = statuses.pop(0) if statuses else 200
        if status == 200:
            taken.append(await request.json())
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    app = web.Application()
    app.router.add_post("/hook/secret-key", take)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    try:
        yield taken
    finally:
        await runner.cleanup()


@asynccontextmanager
async def posting(port, folder, count):
    reports = []
    outbox = Outbox(folder / "webhook.sqlite", reports.append)
    for number in range(count):
        outbox.put(json.dumps(number))
    url = f"http://127.0.0.1:{port}/hook/secret-key"
    async with alongside(outbox.keep(), webhook.post_events(url, outbox, reports.append)):
        yield reports
    assert "secret-key" not in str(reports)


async def test_events_wait_for_an_absent_or_failing_server_and_keep_their_order(tmp_path):
    port = free_port()
    async with posting(port, tmp_path, 5) as reports:
        await until(lambda: reports)
        async with receiver(port, [503, 503, 302, 200, 429]) as taken:
            await until(lambda: len(taken) == 5)
    assert taken == [0, 1, 2, 3, 4]
    assert sum("cannot be reached" in report for report in reports) == 1
    assert sum("answered 503" in report for report in reports) == 1


async def test_an_event_that_is_always_rejected_does_not_hold_up_the_rest(tmp_path):
    port = free_port()
    async with receiver(port, [400] * 3) as taken, posting(port, tmp_path, 3) as reports:
        await until(lambda: len(taken) == 2)
    assert taken == [1, 2]
    assert "one event was left out" in reports[-1]
