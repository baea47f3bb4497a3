"""What a chain commits, against the same CometBFT with an application that does nothing."""

import random
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import (
    LOOPBACK,
    Figures,
    Node,
    Row,
    first_line,
    free_port,
    get,
    in_turns,
    lazyledger,
    median,
    peak_mib,
    running,
    wait_until,
)
from lines import Lines, lines

LARGEST_BLOB = 7_897_084
# The load comes from one address, and is meant to be too much.
LIMITS = "data.in_all.posted_mib_per_second = 1024\n"


@dataclass(frozen=True)
class Setup:
    validators: int
    max_square: int = 128
    blob_size: int = 1_000_000
    concurrency: int = 14
    pause: str = "100ms"
    # A delay in seconds and a rate in bits a second, for lines between the validators.
    line: tuple[float, float] | None = None
    seconds: int = 10
    idle: bool = False


def route(home: Path, near: int, ports: list[int], through: Lines) -> None:
    """Sends this home's connections to the others over lines."""
    config, settings = home / "config/config.toml", home / "config/lazyledger.toml"
    for far, port in enumerate(ports):
        if far != near:
            config.write_text(config.read_text().replace(f":{port - 1}", f":{through.to(port - 1, near, far)}"))
            settings.write_text(settings.read_text().replace(f"/{port + 6}/", f"/{through.to(port + 6, near, far)}/"))


@contextmanager
def network(folder: Path, setup: Setup, through: Lines | None = None) -> Iterator[list[Node]]:
    """Validators that are set up as docs/operations.md says."""
    homes, first = [folder / str(number) for number in range(setup.validators)], free_port(10 * setup.validators)
    ports, genesis = [first + 10 * number for number in range(setup.validators)], folder / "genesis.json"
    for home, port in zip(homes, ports, strict=True):
        place = ("--address", f"127.0.0.1:{port - 1}", "--base-port", port)
        lazyledger("network", "keys", "--home", home, *place, "--block-time", setup.pause)
    cards = [home / "card.json" for home in homes]
    lazyledger("network", "genesis", "--chain-id", "bench", "--max-square", setup.max_square, "--out", genesis, *cards)
    with ExitStack() as stack:
        nodes = []
        for number, (home, port) in enumerate(zip(homes, ports, strict=True)):
            lazyledger("network", "join", "--home", home, genesis)
            with (home / "config/lazyledger.toml").open("a") as settings:
                settings.write(LIMITS)
            if through:
                route(home, number, ports, through)
            command = ["bench", "idle"] if setup.idle else ["node", "--data-listen", f"127.0.0.1:{port + 2}"]
            process = stack.enter_context(running(home / "node.log", "lazyledger", "--json", *command, "--home", home))
            first_line(home / "node.log", process, "abci")
            stack.enter_context(running(home / "cometbft.log", "cometbft", "start", "--home", home))
            nodes.append(Node(f"http://127.0.0.1:{port}", port + 2, genesis, process.pid))
        wait_until("there are blocks", lambda: all("result" in (get(f"{n.rpc}/commit?height=3") or {}) for n in nodes))
        yield nodes


def one_load(folder: Path, setup: Setup) -> Figures:
    with (
        TemporaryDirectory(dir=folder) as scratch,
        lines(*setup.line) if setup.line else nullcontext() as through,
        network(Path(scratch), setup, through) as nodes,
    ):
        is_inline = setup.idle or setup.blob_size < 16_384
        servers = ",".join(node.rpc if is_inline else node.data for node in nodes)
        load = ["--blob-size", setup.blob_size, "--concurrency", setup.concurrency, "--duration", f"{setup.seconds}s"]
        flags = ["--idle"] if setup.idle else []
        figures = lazyledger("bench", "load", "--home", Path(scratch) / "0", "--rpc", servers, *load, *flags)
        if through:
            figures["bytes_per_blob_byte"] = through.carried / (figures["blobs_in_all"] * setup.blob_size)
        return figures


def compared(folder: Path, setup: Setup, rounds: int = 3) -> tuple[list[Figures], list[Figures]]:
    """Our runs, and those of the do-nothing application at the same load or at the usual one, whichever does better."""
    loads = {setup.concurrency, Setup.concurrency} if setup.blob_size == Setup.blob_size else {setup.concurrency}
    sides = [setup, *(replace(setup, idle=True, concurrency=concurrency) for concurrency in loads)]
    ours, *idle = in_turns(rounds, *(partial(one_load, folder, side) for side in sides))
    return ours, max(idle, key=lambda runs: median(runs, "blobs_per_second"))


def row(work: str, ours: list[Figures], idle: list[Figures], measure: str, shown: str) -> Row:
    def side(runs: list[Figures]) -> str:
        return f"{shown.format(median(runs, measure))}, p50 {median(runs, 'p50_ms'):,.0f} ms"

    return Row(work, side(ours), f"do-nothing {side(idle)}", f"{median(ours, measure) / median(idle, measure):.2f}×")


def large_blobs(work: str, sides: tuple[list[Figures], list[Figures]]) -> Row:
    return row(work, *sides, "mib_per_second", "{:.1f} MiB/s")


def load(folder: Path) -> Iterator[Row]:
    yield large_blobs("1 MB blobs, one validator, K = 256", compared(folder, Setup(1, 256, concurrency=90)))
    yield large_blobs("The same, K = 128", compared(folder, Setup(1, concurrency=24)))


def small(folder: Path) -> Iterator[Row]:
    sides = compared(folder, Setup(1, blob_size=256, concurrency=4000), 5)
    yield row("256-byte blobs, inline, one validator", *sides, "blobs_per_second", "{:,.0f}/s")


def four(folder: Path) -> Iterator[Row]:
    yield large_blobs(
        "1 MB blobs, four validators, K = 256", compared(folder, Setup(4, 256, concurrency=56, seconds=15))
    )
    yield large_blobs("The same, K = 128", compared(folder, Setup(4, concurrency=24, seconds=15)))


def far_apart(folder: Path) -> Iterator[Row]:
    ours, idle = compared(folder, Setup(4, 256, concurrency=64, line=(0.05, 100e6), seconds=30), 1)
    yield large_blobs("Four validators, 50 ms and 100 Mbit/s between any two, K = 256", (ours, idle))
    mine, theirs = (median(runs, "bytes_per_blob_byte") for runs in (ours, idle))
    yield Row(
        "Bytes between them for each blob byte", f"{mine:.2f}", f"do-nothing {theirs:.1f}", f"1/{theirs / mine:.1f}"
    )


def next_block(node: Node) -> tuple[int, float]:
    def height() -> int:
        return int((get(f"{node.data}/v1/query/json/params") or {})["latest_height"])

    before = height()
    wait_until("the next block is committed", lambda: height() > before)
    return before + 1, time.monotonic()


def one_full_block(folder: Path, validators: int, k: int) -> Row:
    pause, blobs = 6, [random.Random(number).randbytes(LARGEST_BLOB) for number in range((k // 128) ** 2)]
    with (
        TemporaryDirectory(dir=folder) as scratch,
        network(Path(scratch), Setup(validators, k, pause=f"{pause}s")) as nodes,
    ):
        _, began = next_block(nodes[-1])
        for number, blob in enumerate(blobs):
            post = urllib.request.Request(f"{nodes[0].data}/v1/transactions", b"full%02d=" % number + blob)
            LOOPBACK.open(post, timeout=30).close()
        height, committed = next_block(nodes[-1])
        client = ("--home", Path(scratch) / "client", "--genesis", nodes[0].genesis, "--rpc", nodes[-1].data)
        report = lazyledger("sample", "--height", height, *client)
        sampled, copy = time.monotonic(), Path(scratch) / "copy"
        if report["square_width"] != k or not report["available"]:
            raise RuntimeError(f"block {height} is not a full one that is available: {report}")
        for number, blob in enumerate(blobs):
            lazyledger("blob", "get", f"full{number:02}", "--height", height, "--out", copy, *client)
            if copy.read_bytes() != blob:
                raise RuntimeError(f"blob {number} came back changed")
            copy.unlink()
        times = f"commit {committed - began - pause:.2f} s, sample {sampled - committed:.2f} s, "
        times += f"read back {time.monotonic() - sampled:.1f} s"
        work = f"A full block at k = {k}, {'one validator' if validators == 1 else 'four validators'}"
        return Row(work, times, "", f"a node's peak {max(peak_mib(node.pid) for node in nodes):,.0f} MiB")


def full_blocks(folder: Path) -> Iterator[Row]:
    for validators in (1, 4):
        for k in (256, 512):
            yield one_full_block(folder, validators, k)
