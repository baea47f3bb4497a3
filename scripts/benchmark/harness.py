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
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Figures = dict[str, Any]
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Row:
    """One line of the table."""

    work: str
    ours: str
    against: str = ""
    result: str = ""

    def __str__(self) -> str:
        return f"| {self.work} | {self.ours} | {self.against} | {self.result} |"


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


def free_port(count: int = 4) -> int:
    """The second of `count` free ports in a row."""
    for port in range(25_000, 32_000, 10):
        try:
            for near in range(port - 1, port - 1 + count):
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


def first_line(log: Path, process: "subprocess.Popen[bytes]", key: str) -> Figures:
    """The line of JSON, with this key, that a server prints once it is ready."""

    def found() -> list[Figures]:
        if process.poll() is not None:
            raise RuntimeError(f"{process.args!r} has stopped: {log.read_text()[-2000:]}")
        lines = (json.loads(line) for line in log.read_text().split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if key in line]

    wait_until(f"{log.name} says that it is ready", found)
    return found()[0]


@dataclass
class Node:
    rpc: str
    data_port: int
    genesis: Path
    pid: int

    @property
    def data(self) -> str:
        return f"http://127.0.0.1:{self.data_port}"


@contextmanager
def validator(
    home: Path, block_time: str, application: Sequence[str], database: str, with_data: bool
) -> Iterator[Node]:
    """One validator with the settings of cometbft-config/."""
    lazyledger("init", "--home", home, "--block-time", block_time, "--base-port", free_port())
    port = int(re.findall(r'^laddr = ".*:(\d+)"', (home / "config/config.toml").read_text(), re.M)[0])
    flags = ["--data-listen", f"127.0.0.1:{port + 2}"] if with_data else []
    with running(home / "application.log", "lazyledger", "--json", *application, *flags, "--home", home) as process:
        first_line(home / "application.log", process, "abci")
        with running(home / "cometbft.log", "cometbft", "start", "--home", home, "--db_backend", database):
            rpc = f"http://127.0.0.1:{port}"
            wait_until("there is a block", lambda: "result" in (get(f"{rpc}/commit?height=2") or {}))
            yield Node(rpc, port + 2, home / "config/genesis.json", process.pid)


@contextmanager
def chain(home: Path, block_time: str, *application: str, database: str = "goleveldb") -> Iterator[str]:
    """A validator with no data port. Yields its RPC address."""
    with validator(home, block_time, application, database, False) as node:
        yield node.rpc


def serving(home: Path, block_time: str) -> AbstractContextManager[Node]:
    """A validator with a data port."""
    return validator(home, block_time, ["node"], "goleveldb", True)


@contextmanager
def sampler(home: Path, url: str, genesis: Path, *flags: object) -> Iterator[str]:
    """A new sampler of one server. Yields its API's address."""
    home.mkdir()
    command = ["sampler", "--home", home, "--listen", "127.0.0.1:0", "--rpc", url, "--genesis", genesis, *flags]
    with running(home / "log", "lazyledger", "--json", *command) as process:
        yield first_line(home / "log", process, "sampler")["sampler"]
