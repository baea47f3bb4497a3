"""The npm package: what a page downloads, and how soon it has sampled a full block."""

import gzip
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from harness import LOOPBACK, Figures, Row, free_port, get, running, serving, wait_until
from serving import full_block, through

ROUNDS = 9
CHROMIUM = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
# The time since the navigation began, at which the verdict and the picture are in the page.
STOPWATCH = """
new MutationObserver(() => {
  if (document.querySelector("#block-title .available")) window.sampledAt ??= performance.now();
}).observe(document, { childList: true, subtree: true });
"""


def drive(url: str, body: object, method: str = "POST") -> Figures:
    request = urllib.request.Request(url, json.dumps(body).encode(), method=method)
    with LOOPBACK.open(request, timeout=60) as response:
        answer: Figures = json.load(response)
        return answer


def cold_page(driver: str, profile: Path, url: str) -> float:
    """Milliseconds, in a browser that has a new profile."""
    flags = [*CHROMIUM.split(), "--no-proxy-server", f"--user-data-dir={profile}"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    made = drive(f"{driver}/session", {"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}})
    session = f"{driver}/session/{made['value']['sessionId']}"
    try:
        # The browser's own start goes on for a moment, on the same cores.
        time.sleep(2)
        order = {"cmd": "Page.addScriptToEvaluateOnNewDocument", "params": {"source": STOPWATCH}}
        drive(f"{session}/goog/cdp/execute", order)
        drive(f"{session}/url", {"url": url})
        look = {"script": "return window.sampledAt", "args": []}
        wait_until("the page has sampled the block", lambda: drive(f"{session}/execute/sync", look)["value"])
        return float(drive(f"{session}/execute/sync", look)["value"])
    finally:
        drive(session, {}, "DELETE")


def gzipped_kb(files: list[Path]) -> float:
    return sum(len(gzip.compress(file.read_bytes())) for file in files) / 1000


def web(folder: Path) -> Iterator[Row]:
    tarball = subprocess.run(["scripts/build-web"], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
    site = Path(shutil.copytree(Path(tarball).parent / "package", folder / "site"))
    scripts = [file for file in (site / "lib").rglob("*.js") if file.name not in ("node.js", "folder.js")]
    module, glue = gzipped_kb(list(site.rglob("*.wasm"))), gzipped_kb(scripts)
    yield Row("The npm package in a browser, gzipped", f"module {module:.0f} kB, scripts {glue:.0f} kB", "", "")

    with serving(folder / "web", "1s") as node:
        height, port = full_block(node), free_port()
        shutil.copy(node.genesis, site)
        driver, url = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{port + 1}/?server={node.data}#{height}"
        files = [sys.executable, "-m", "http.server", "--bind", "127.0.0.1", "--directory", site, port + 1]
        with running(folder / "driver.log", "chromedriver", f"--port={port}"), running(folder / "site.log", *files):
            wait_until("ChromeDriver answers", lambda: get(f"{driver}/status"))
            pages, commands = [], []
            for number in range(ROUNDS):
                pages.append(cold_page(driver, folder / f"profile{number}", url))
                start = time.monotonic()
                through(node, node.data, "sample", "--height", height)
                commands.append(1000 * (time.monotonic() - start))
    page, command = statistics.median(pages), statistics.median(commands)
    ours = f"{page:.0f} ms, at most {max(pages):.0f}"
    yield Row("From a cold page to a sampled full block", ours, f"`sample` {command:.0f} ms", f"{page / command:.0f}×")
