"""The node's targets: squares, serving, and throughput through CometBFT."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import Figures, Row, chain, in_turns, lazyledger, median, raw_square, run


def against_peer(work: str, ours: list[Figures], peer: list[Figures], times: float | None) -> Row:
    if {figures["data_root"] for figures in ours + peer} != {ours[0]["data_root"]}:
        raise RuntimeError(f"{work}: the peer gives another data root")
    mine, theirs = median(ours, "median_ms"), median(peer, "median_ms")
    row = Row(work, f"{mine:.1f} ms", f"peer {theirs:.1f} ms", f"{theirs / mine:.1f}× as fast")
    if times:
        row.target, row.met = f"≥ {times}", theirs / mine >= times
    return row


def square(folder: Path) -> Iterator[Row]:
    for k, rounds, runs, times in ((64, 15, 21, 4), (128, 9, 9, 4), (256, 5, 5, 3), (512, 3, 3, 3)):
        file = raw_square(folder, k)
        ours, peer = in_turns(
            rounds,
            partial(lazyledger, "bench", "square", file, "--runs", runs),
            partial(run, "peer", "square", file, runs),
        )
        yield against_peer(f"Shares to data root, k = {k}", ours, peer, times)
        if k == 128:
            whole, floor = median(ours, "median_ms"), median(ours, "hashing_floor_ms")
            yield Row("The same", f"{whole:.1f} ms", f"hashing alone {floor:.1f} ms", f"{whole / floor:.2f}× the floor")
        if k >= 256 and ours[0]["peak_memory_bytes"]:
            peak, size = median(ours, "peak_memory_bytes") / 2**20, 4 * k * k * 512 / 2**20
            ratio = peak / size
            work = f"Peak memory, k = {k}"
            yield Row(work, f"{peak:.0f} MiB", f"square {size:.0f} MiB", f"{ratio:.2f}×", "≤ 1.5", ratio <= 1.5)


def repair(folder: Path) -> Iterator[Row]:
    for k, runs in ((128, 5), (256, 1)):
        file = raw_square(folder, k)
        for percent in (None, 40, 47):
            mine, theirs = (("--random", percent), (percent,)) if percent else ((), ())
            ours, peer = in_turns(
                1 if percent else 3,
                partial(lazyledger, "bench", "repair", file, "--runs", 3, *mine),
                partial(run, "peer", "repair", file, runs, *theirs),
            )
            start = f"a random {percent}%" if percent else "the last quadrant"
            row = against_peer(f"Repair from {start}, k = {k}", ours, peer, None if percent else 3)
            if not all(figures["repaired"] for figures in ours + peer):
                row.result = "not enough for " + " or ".join(
                    name for name, side in (("us", ours), ("the peer", peer)) if not side[0]["repaired"]
                )
            yield row


def blobs(_: Path) -> Iterator[Row]:
    figures = lazyledger("bench", "blobs", "--runs", 41)
    small, large = figures["small_blobs_ms"], figures["large_blob_ms"]
    work = "16,384 one-share blobs to data root"
    yield Row(work, f"{small:.1f} ms", f"one blob {large:.1f} ms", f"{small / large:.2f}×", "≤ 2", small <= 2 * large)


def store(folder: Path) -> Iterator[Row]:
    stores, squares = in_turns(
        3, partial(lazyledger, "bench", "store"), partial(lazyledger, "bench", "square", raw_square(folder, 128))
    )
    query, whole = median(stores, "sample_query_ms"), median(squares, "median_ms")
    work, part = "16 samples from a stored k = 128 block", whole / query
    yield Row(work, f"{query:.2f} ms", f"square {whole:.1f} ms", f"1/{part:.0f}", "≤ 1/20", part >= 20)
    disk, data = stores[0]["disk_bytes"], stores[0]["blob_bytes"]
    yield Row("Disk for full squares", f"{disk / 1e6:.0f} MB", f"blobs {data / 1e6:.0f} MB", f"{disk / data:.2f}×")


def one_load(folder: Path, size: int, idle: bool) -> Figures:
    application, flags = (["bench", "idle"], ["--idle"]) if idle else (["node"], [])
    with TemporaryDirectory(dir=folder) as home, chain(Path(home), "100ms", *application):
        return lazyledger("bench", "load", "--home", home, "--blob-size", size, "--duration", "10s", *flags)


def load(folder: Path) -> Iterator[Row]:
    cases = ((1_000_000, "1 MB", "mib_per_second", "{:.1f} MiB/s"), (256, "256-byte", "blobs_per_second", "{:,.0f}/s"))
    for size, name, measure, shown in cases:
        ours, idle = in_turns(3, partial(one_load, folder, size, False), partial(one_load, folder, size, True))
        mine, theirs = median(ours, measure), median(idle, measure)
        waits = f" (p50 {median(ours, 'p50_ms'):.0f} ms, p99 {median(ours, 'p99_ms'):.0f} ms)"
        against, ratio = f"do-nothing {shown.format(theirs)}", mine / theirs
        yield Row(
            f"Committed {name} blobs", shown.format(mine) + waits, against, f"{ratio:.2f}×", "≥ 0.75", ratio >= 0.75
        )
