"""The data port against CometBFT's RPC: samples, reads, the wait for an event, floods, and a crowd of samplers."""

import filecmp
import json
import os
import random
import shutil
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import (
    LOOPBACK,
    Figures,
    Node,
    Row,
    get,
    in_turns,
    lazyledger,
    median,
    peak_mib,
    running,
    sampler,
    serving,
    wait_until,
)
from light import commit, latest

FULL_BLOB = 7_800_000
FILE_MIB = int(os.environ.get("BENCH_FILE_MIB", 200))
SAMPLERS = int(os.environ.get("BENCH_SAMPLERS", 2000))


def full_block(node: Node) -> int:
    return commit(node.rpc, [(b"myapp", random.Random(6).randbytes(FULL_BLOB))])


def through(node: Node, url: str, *arguments: object) -> Figures:
    """A command in a new home, with this one server."""
    with TemporaryDirectory() as home:
        return lazyledger(*arguments, "--home", home, "--rpc", url, "--genesis", node.genesis)


def times_row(work: str, ours: str, theirs: str, times: float) -> Row:
    return Row(work, ours, f"RPC {theirs}", f"{times:.1f}×")


def queries(folder: Path) -> Iterator[Row]:
    with serving(folder / "queries", "1s") as node:
        ask = ("bench", "queries", "--height", full_block(node), "--duration", "3s")
        sides = in_turns(3, *(partial(through, node, url, *ask) for url in (node.data, node.rpc)))
    ours, theirs = (median(side, "queries_per_second") for side in sides)
    yield times_row("16-sample queries on the newest full block", f"{ours:,.0f}/s", f"{theirs:,.0f}/s", ours / theirs)


def reads(folder: Path) -> Iterator[Row]:
    def row(work: str, mib: float, sides: list[list[Figures]]) -> Row:
        ours, theirs = (1000 * mib / median(side, "median_ms") for side in sides)
        return times_row(work, f"{ours:.0f} MiB/s", f"{theirs:.0f} MiB/s", ours / theirs)

    def download(url: str, height: int) -> Figures:
        copy, start = folder / "reads.copy", time.monotonic()
        through(node, url, "blob", "get", "myapp", "--height", height, "--out", copy)
        took = time.monotonic() - start
        if not filecmp.cmp(original, copy, shallow=False):
            raise RuntimeError(f"{url} gave another file")
        copy.unlink()
        return {"median_ms": 1000 * took}

    original = folder / "reads.original"
    with original.open("wb") as file:
        for _ in range(FILE_MIB):
            file.write(os.urandom(1 << 20))
    with serving(folder / "reads", "100ms") as node:
        read = ("bench", "read", "myapp", "--height", full_block(node), "--runs", 3)
        sides = in_turns(3, *(partial(through, node, url, *read) for url in (node.data, node.rpc)))
        yield row("A verified read of a full namespace", FULL_BLOB / 2**20, sides)
        height = through(node, node.data, "blob", "submit", "myapp", original)["height"]
        # The disk is still busy with what was posted, which would fall on the first reader alone.
        os.sync()
        sides = in_turns(1, *(partial(download, url, height) for url in (node.data, node.rpc)))
        yield row(f"A verified read of a {FILE_MIB} MiB file, to disk", FILE_MIB, sides)


def committed_at(rpc: str, height: int) -> float:
    """When the one validator signed its vote to commit the block. Storing and running it come after."""
    answer = get(f"{rpc}/commit?height={height}") or {}
    whole, _, part = answer["result"]["signed_header"]["commit"]["signatures"][0]["timestamp"][:-1].partition(".")
    return datetime.fromisoformat(whole).replace(tzinfo=timezone.utc).timestamp() + float(f"0.{part}0")


def events(folder: Path) -> Iterator[Row]:
    warm_up, blocks = 10, 150

    def listen(api: str, first: int) -> dict[int, float]:
        """When each block with a blob came."""
        came = {}
        with LOOPBACK.open(f"{api}/v1/namespaces/myapp/stream?from={first}&empty=false", timeout=30) as stream:
            for line in stream:
                if line.startswith(b"data:"):
                    now = time.time()
                    came[json.loads(line[5:])["height"]] = now
                    if len(came) == warm_up + blocks:
                        return came
        raise RuntimeError("a stream has ended")

    with (
        serving(folder / "events", "250ms") as node,
        sampler(folder / "events-data", node.data, node.genesis) as ours,
        sampler(folder / "events-rpc", node.rpc, node.genesis) as theirs,
        ThreadPoolExecutor() as pool,
    ):
        readers = [pool.submit(listen, api, latest(node.rpc)) for api in (ours, theirs)]
        heights = [commit(node.rpc, [(b"myapp", os.urandom(1000))]) for _ in range(warm_up + blocks)][warm_up:]
        shown = []
        for reader in readers:
            waits = sorted(1000 * (reader.result()[height] - committed_at(node.rpc, height)) for height in heights)
            shown.append(f"p50 {statistics.median(waits):.0f} ms, p99 {waits[blocks * 99 // 100]:.0f} ms")
    work = "From commit to a waiting reader's event, sampled and verified"
    yield Row(work, shown[0], f"RPC {shown[1]}", f"{blocks} blocks, 250 ms apart")


def floods(folder: Path) -> Iterator[Row]:
    def watch() -> tuple[float, str]:
        """The milliseconds between blocks, and how long one more caller waits for samples."""
        first = latest(node.rpc)
        probe = ("--height", height, "--concurrency", 1, "--pause", "20ms", "--duration", "8s")
        waits, last = through(node, node.data, "bench", "queries", *probe), latest(node.rpc)
        interval = 1000 * (committed_at(node.rpc, last) - committed_at(node.rpc, first)) / (last - first)
        return interval, f"p50 {waits['p50_ms']:.1f} ms, p99 {waits['p99_ms']:.0f} ms"

    with serving(folder / "floods", "100ms") as node, ThreadPoolExecutor() as pool:
        height = full_block(node)
        quiet, calm = watch()
        for kind, name in (("samples", "64-sample queries"), ("reads", "large reads"), ("junk", "junk posts")):
            flags = ("--port", node.data_port, "--height", height, "--duration", "10s")
            flood = pool.submit(lazyledger, "bench", "flood", kind, *flags)
            time.sleep(1)
            (interval, waits), sent = watch(), flood.result()
            work, ratio = f"Block interval, while 64 connections flood the data port with {name}", interval / quiet
            yield Row(work, f"{interval:.0f} ms", f"quiet {quiet:.0f} ms", f"{ratio:.2f}×")
            statuses = ", ".join(f"{count:,} × {status}" for status, count in sent["by_status"].items())
            result = f"the flood: {sent['requests_per_second']:,.0f}/s, {sent['mib_per_second']:.0f} MiB/s ({statuses})"
            yield Row("16 samples meanwhile", waits, f"quiet {calm}", result)


def one_crowd(home: Path, seconds: float) -> Figures:
    """Full blocks with this pause between them."""
    with serving(home, f"{1000 * seconds:.0f}ms") as node:
        load = ("bench", "load", "--rpc", node.rpc, "--blob-size", FULL_BLOB, "--duration", "1h", "--home", home)
        with running(home / "load.log", "lazyledger", *load):
            start = latest(node.rpc)
            wait_until("blocks are full", lambda: latest(node.rpc) > start)
            flags = ("--count", SAMPLERS, "--blocks", 6, "--timeout", f"{12 * seconds + 15:.0f}s")
            figures = through(node, node.data, "bench", "samplers", *flags)
        figures["node_mib"] = peak_mib(node.pid)
    shutil.rmtree(home)
    return figures


def crowd(folder: Path) -> Iterator[Row]:
    """Starts with slow blocks, and then tries the interval that those suggest, for as long as time allows."""
    seconds, start, best, too_short = 4.0, time.monotonic(), None, 0.0
    for _ in range(3):
        began, figures = time.monotonic(), one_crowd(folder / "crowd", seconds)
        interval, most = figures["block_interval_ms"] / 1000, (figures["last_sampler_most_ms"] or 0) / 1000
        is_met = figures["all_kept_up"] and figures["full_blocks"] == figures["blocks"]
        work = f"{SAMPLERS:,} samplers of one node, {figures['full_blocks']} full blocks {interval:.1f} s apart"
        ours = f"the last accepts a block within {most:.1f} s"
        if figures["blocks_accepted_by_all"] < figures["blocks"]:
            ours = f"{figures['blocks_accepted_by_all']} accepted by all ({figures['problem'] or 'behind'})"
        verdict = "all keep up" if is_met else "not all keep up"
        yield Row(work, ours, "", f"{verdict}; the node's peak {figures['node_mib']:.0f} MiB")
        if is_met:
            # A block takes longer than its pause, by the time to make it.
            best, following = interval, max(1.0, 1.15 * most - (interval - seconds), 1.2 * too_short)
        else:
            too_short, following = seconds, (seconds + best) / 2 if best else 2 * seconds
        expected = (time.monotonic() - began) * max(1, following / seconds)
        if abs(following - seconds) < 0.1 * seconds or time.monotonic() + expected > start + 240:
            break
        seconds = following
