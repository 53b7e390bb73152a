"""Headless Chromium, through Playwright."""

import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 90_000

expect.set_options(timeout=PATIENCE_MS)


@asynccontextmanager
async def browser_page(**options):
    """A page that may raise no error, and ask no other machine for anything."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        context = await browser.new_context(**options)
        context.set_default_timeout(PATIENCE_MS)
        errors, asked = [], []
        context.on("weberror", lambda error: errors.append(str(error.error)))
        context.on("request", lambda request: asked.append(request.url))
        try:
            yield await context.new_page()
        finally:
            await browser.close()
        assert errors == []
        assert [url for url in asked if not url.startswith(("http://127.0.0.1:", "file:", "data:"))] == []
