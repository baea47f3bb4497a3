"""Running the programs that are measured."""

import json
import random
import re
import socket
import statistics
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Figures = dict[str, Any]
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Row:
    """One line of the table. `met` is None for a figure that is only reported."""

    work: str
    ours: str
    against: str
    result: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"| {self.work} | {self.ours} | {self.against} | {self.result} | {self.target} | {verdict} |"


def run(*command: object) -> Figures:
    figures: Figures = json.loads(subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout)
    return figures


def lazyledger(*arguments: object) -> Figures:
    return run("lazyledger", "--json", *arguments)


def in_turns(rounds: int, *sides: Callable[[], Figures]) -> list[list[Figures]]:
    """Runs the sides in turn, so that a change in the machine's speed falls on all of them."""
    return [list(side) for side in zip(*([side() for side in sides] for _ in range(rounds)), strict=True)]


def median(runs: Sequence[Figures], name: str) -> float:
    return float(statistics.median(figures[name] for figures in runs))


def peak_mib(process: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]) / 1024


def raw_square(folder: Path, k: int) -> Path:
    """k×k seeded random shares, with a new namespace every 300."""
    path, draw = folder / f"square{k}", random.Random(k)
    if not path.exists():
        with path.open("wb") as file:
            for index in range(k * k):
                file.write((1000 + index // 300).to_bytes(29, "big") + draw.randbytes(483))
    return path


def free_port() -> int:
    """A port whose neighbours are free too."""
    for port in range(25_000, 32_000, 10):
        try:
            for near in (port - 1, port, port + 1):
                socket.create_server(("127.0.0.1", near)).close()
        except OSError:
            continue
        return port
    raise RuntimeError("no port is free")


def get(url: str) -> Figures | None:
    try:
        with LOOPBACK.open(url, timeout=30) as response:
            figures: Figures = json.load(response)
            return figures
    except OSError:
        return None


def wait_until(what: str, check: Callable[[], object], seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not check():
        if time.monotonic() > deadline:
            raise TimeoutError(f"timed out waiting until {what}")
        time.sleep(0.02)


@contextmanager
def running(log: Path, *command: object) -> Iterator["subprocess.Popen[bytes]"]:
    with log.open("wb") as file, subprocess.Popen(list(map(str, command)), stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def chain(home: Path, block_time: str, *application: str, database: str = "goleveldb") -> Iterator[str]:
    """One validator with the settings of cometbft-config/. Yields its RPC address."""
    lazyledger("init", "--home", home, "--block-time", block_time, "--base-port", free_port())
    port = re.findall(r'^laddr = ".*:(\d+)"', (home / "config/config.toml").read_text(), re.M)[0]
    with running(home / "application.log", "lazyledger", *application, "--home", home):
        wait_until("the application listens", lambda: "Waiting" in (home / "application.log").read_text())
        with running(home / "cometbft.log", "cometbft", "start", "--home", home, "--db_backend", database):
            rpc = f"http://127.0.0.1:{port}"
            wait_until("there is a block", lambda: "result" in (get(f"{rpc}/commit?height=2") or {}))
            yield rpc
