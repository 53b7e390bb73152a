"""The page and the report: a day's report, and a running rig under ten open pages, one of them stalled.

uv run python -m benchmarks.page [--quick]
"""

import argparse
import asyncio
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

import psutil

from rigsense import examples
from tests.web.browser import browser_page

RIGSENSE = [sys.executable, "-m", "rigsense"]
PAGES = 10
DRAWN = "() => document.querySelectorAll('.chart:has(.trace)').length >= 4"


async def report(seconds):
    with tempfile.TemporaryDirectory() as folder:
        rig, log, html = examples.path("tank"), Path(folder, "log.parquet"), Path(folder, "report.html")
        fault = f"jump F1 at {seconds // 2}"
        await run("simulate", rig, "-o", log, "--duration", seconds, "--fault", fault)
        await run("replay", rig, log, "--report", html)
        times, size = [], (await asyncio.to_thread(html.stat)).st_size / 1e6
        for _ in range(3):
            async with browser_page() as page:
                start = time.perf_counter()
                await page.goto(html.as_uri())
                await page.wait_for_function(DRAWN)
                times.append(time.perf_counter() - start)
        print(
            f"Report of {seconds / 3600:g} h at 10 Hz: {size:.1f} MB (target: under 15), "
            f"first screen drawn after {sorted(times)[1]:.2f} s (median of 3 new browsers; target: 3)"
        )


async def run(*arguments):
    command = [*RIGSENSE, *map(str, arguments)]
    await asyncio.to_thread(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


def counts(url):
    with urlopen(f"{url}metrics") as reply:
        text = reply.read().decode()
    return [int(re.search(rf"rigsense_{name}_total{{.*}} (\d+)", text)[1]) for name in ("steps", "overruns")]


async def watch(url, demo, seconds, label):
    def sample():
        return [*counts(url), sum(psutil.Process(demo.pid).cpu_times()[:2])]

    before = await asyncio.to_thread(sample)
    await asyncio.sleep(seconds)
    steps, overruns, cpu = (b - a for a, b in zip(before, await asyncio.to_thread(sample), strict=True))
    print(f"{label}: {overruns} overruns in {steps} steps; the demo took {cpu / seconds:.0%} of a core")


async def pages(seconds):
    """The tenth page has its script stopped. Beside it, a client asks for a large file and never reads."""
    demo = await asyncio.create_subprocess_exec(*RIGSENSE, "demo", "--http", "0", stdout=subprocess.PIPE)
    try:
        url = re.search(r"http://\S+", (await demo.stdout.readuntil(b"mosquitto_sub")).decode())[0]
        await watch(url, demo, seconds / 3, "No page")
        async with browser_page() as first:
            opened = [first] + [await first.context.new_page() for _ in range(PAGES - 1)]
            for page in opened:
                await page.goto(url)
                await page.wait_for_function(DRAWN, polling=500)
            debugger = await first.context.new_cdp_session(opened[-1])
            await debugger.send("Debugger.enable")
            await debugger.send("Debugger.pause")
            with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as stalled:
                stalled.sendall(b"GET /static/plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 10)
                await watch(url, demo, seconds, f"{PAGES} pages, one stalled")
            lost = sum([await page.locator("#lost").is_visible() for page in opened[:-1]])
            _, overruns = await asyncio.to_thread(counts, url)
            print(f"Pages that had lost their connection: {lost}. Overruns in the whole run: {overruns}")
    finally:
        demo.terminate()
        await demo.communicate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="an hour's report, and 15 s under the pages")
    parser.add_argument("--only", choices=["report", "pages"])
    arguments = parser.parse_args()
    if arguments.only != "pages":
        asyncio.run(report(3600 if arguments.quick else 86400))
    if arguments.only != "report":
        asyncio.run(pages(15 if arguments.quick else 120))
