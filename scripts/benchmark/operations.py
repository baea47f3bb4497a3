"""What operators depend on: blocks under a flood of queries, disk under pruning, and a chain ten times as long."""

import os
import random
import statistics
import subprocess
import time
import timeit
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from threading import Event

from harness import LOOPBACK, Row, chain, lazyledger, peak_mib, wait_until
from light import commit, latest, query, slow_down, time_catch_up

SECONDS = 20


def watch(rpc: str, height: int) -> tuple[float, list[float]]:
    """Blocks a second, and the milliseconds that each of a stream of 16-sample queries took."""
    first, start, waits, draw = latest(rpc), time.monotonic(), [], random.Random(4)
    while time.monotonic() < start + SECONDS:
        asked = time.monotonic()
        query(rpc, f"/samples/{height}/" + ",".join(f"{draw.randrange(256)}.{draw.randrange(256)}" for _ in range(16)))
        waits.append(1000 * (time.monotonic() - asked))
        time.sleep(0.05)
    return (latest(rpc) - first) / (time.monotonic() - start), waits


def flood(folder: Path) -> Iterator[Row]:
    def ask(url: str, stop: Event) -> None:
        while not stop.is_set():
            with LOOPBACK.open(url, timeout=60) as response:
                response.read()

    def shown(waits: list[float]) -> str:
        return f"p50 {statistics.median(waits):.0f} ms, most {max(waits):.0f} ms"

    with chain(folder / "flood", "100ms", "node") as rpc:
        height = commit(rpc, [(b"myapp", random.Random(3).randbytes(7_800_000))])
        cells = ",".join(f"{row}.255" for row in range(0, 256, 4))
        quiet, calm = watch(rpc, height)
        floods = {"whole squares as JSON": f"namespace/{height}/myapp", "64 samples": f"samples/{height}/{cells}"}
        for name, path in floods.items():
            with ThreadPoolExecutor(8) as pool:
                stop = Event()
                askers = [pool.submit(ask, f"{rpc}/abci_query?path=%22/json/{path}%22", stop) for _ in range(8)]
                try:
                    rate, waits = watch(rpc, height)
                finally:
                    stop.set()
            for asker in askers:
                asker.result()
            work, ratio = f"Blocks, while 8 clients ask for {name}", rate / quiet
            yield Row(work, f"{rate:.1f}/s", f"quiet {quiet:.1f}/s", f"{ratio:.2f}×")
            yield Row("16 samples meanwhile", shown(waits), f"quiet {shown(calm)}", "")


def megabytes(path: Path) -> float:
    # A file may vanish while it is counted, which makes du complain and go on.
    return int(subprocess.run(["du", "-sk", path], capture_output=True, check=False).stdout.split()[0]) * 1.024e-3


def pruning(folder: Path) -> Iterator[Row]:
    home, posted, ours, whole = folder / "pruning", 0.0, [], []
    with chain(home, "100ms", "node", "--retain-blocks", "20", database="pebbledb"):
        for gigabytes in range(1, 6):
            while posted < gigabytes * 1e9:
                figures = lazyledger("bench", "load", "--home", home, "--duration", "5s")
                posted += figures["blobs"] * figures["blob_size"]
            ours.append(megabytes(home / "data/lazyledger.db"))
            whole.append(megabytes(home / "data"))
    for name, sizes in (("Our store", ours), ("With CometBFT's folders, on pebbledb", whole)):
        work, growth = f"{name}, keeping 20 blocks, after each of 5 GB", (sizes[-1] - sizes[-3]) / 2
        shown = ", ".join(f"{size:,.0f}" for size in sizes) + " MB"
        yield Row(work, shown, "", f"{growth:+.0f} MB for each late GB")


def one_chain(home: Path, heights: int) -> dict[str, float]:
    """One block in ten holds 100 blobs."""
    draw = random.Random(5)
    with chain(home, "1ms", "node") as rpc:
        for reached in range(10, heights + 1, 10):
            commit(rpc, [(b"app%d" % (number % 10), draw.randbytes(200)) for number in range(100)])
            wait_until("the chain has grown", lambda: latest(rpc) >= reached)  # noqa: B023
        node = int(subprocess.check_output(["pgrep", "-f", f"lazyledger node --home {home}$"]))
        ticks = sum(map(int, Path(f"/proc/{node}/stat").read_text().split()[13:15]))
        figures = {"the node's CPU, s": ticks / os.sysconf("SC_CLK_TCK"), "the node's memory, MiB": peak_mib(node)}
    figures["store check, s"] = min(
        timeit.repeat(partial(lazyledger, "store", "check", "--home", home), number=1, repeat=3)
    )
    slow_down(home)
    catch_ups = [time_catch_up(home, heights) for _ in range(3)]
    figures["a sampler's catching up, s"], figures["the sampler's memory, MiB"] = min(catch_ups)
    return figures


def scale(folder: Path) -> Iterator[Row]:
    usual, long = (one_chain(folder / f"scale{heights}", heights) for heights in (1_500, 15_000))
    for name, figure in long.items():
        work, ratio = f"15,000 heights and 150,000 blobs: {name}", figure / usual[name]
        # A fifth is allowed for noise.
        yield Row(work, f"{figure:.1f}", f"a tenth of both {usual[name]:.1f}", f"{ratio:.1f}×")
