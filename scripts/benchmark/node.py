"""The node's own work: squares, their repair, and the store."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from harness import Figures, Row, in_turns, lazyledger, median, raw_square, run


def against_peer(work: str, ours: list[Figures], peer: list[Figures]) -> Row:
    if {figures["data_root"] for figures in ours + peer} != {ours[0]["data_root"]}:
        raise RuntimeError(f"{work}: the peer gives another data root")
    mine, theirs = median(ours, "median_ms"), median(peer, "median_ms")
    return Row(work, f"{mine:.1f} ms", f"peer {theirs:.1f} ms", f"{theirs / mine:.1f}× as fast")


def square(folder: Path) -> Iterator[Row]:
    for k, rounds, runs in ((64, 15, 21), (128, 9, 9), (256, 5, 5), (512, 3, 3)):
        file = raw_square(folder, k)
        ours, peer = in_turns(
            rounds,
            partial(lazyledger, "bench", "square", file, "--runs", runs),
            partial(run, "peer", "square", file, runs),
        )
        yield against_peer(f"Shares to data root, k = {k}", ours, peer)
        if k == 128:
            whole, floor = median(ours, "median_ms"), median(ours, "hashing_floor_ms")
            yield Row("The same", f"{whole:.1f} ms", f"hashing alone {floor:.1f} ms", f"{whole / floor:.2f}× the floor")
        if k >= 256 and ours[0]["peak_memory_bytes"]:
            peak, size = median(ours, "peak_memory_bytes") / 2**20, 4 * k * k * 512 / 2**20
            ratio = peak / size
            work = f"Peak memory, k = {k}"
            yield Row(work, f"{peak:.0f} MiB", f"square {size:.0f} MiB", f"{ratio:.2f}×")


def repair(folder: Path) -> Iterator[Row]:
    for k, runs in ((128, 5), (256, 1)):
        file = raw_square(folder, k)
        for percent in (None, 47):
            mine, theirs = (("--random", percent), (percent,)) if percent else ((), ())
            ours, peer = in_turns(
                1 if percent else 3,
                partial(lazyledger, "bench", "repair", file, "--runs", 3, *mine),
                partial(run, "peer", "repair", file, runs, *theirs),
            )
            start = f"a random {percent}%" if percent else "the last quadrant"
            if not all(figures["repaired"] for figures in ours + peer):
                raise RuntimeError(f"{start} was not enough at k = {k}")
            yield against_peer(f"Repair from {start}, k = {k}", ours, peer)


def blobs(_: Path) -> Iterator[Row]:
    figures = lazyledger("bench", "blobs", "--runs", 41)
    small, large = figures["small_blobs_ms"], figures["large_blob_ms"]
    work = "16,384 one-share blobs to data root"
    yield Row(work, f"{small:.1f} ms", f"one blob {large:.1f} ms", f"{small / large:.2f}×")


def store(folder: Path) -> Iterator[Row]:
    stores, squares = in_turns(
        3, partial(lazyledger, "bench", "store"), partial(lazyledger, "bench", "square", raw_square(folder, 128))
    )
    query, whole = median(stores, "sample_query_ms"), median(squares, "median_ms")
    work, part = "16 samples from a stored k = 128 block", whole / query
    yield Row(work, f"{query:.2f} ms", f"square {whole:.1f} ms", f"1/{part:.0f}")
    disk, data = stores[0]["disk_bytes"], stores[0]["blob_bytes"]
    yield Row("Disk for full squares", f"{disk / 1e6:.0f} MB", f"blobs {data / 1e6:.0f} MB", f"{disk / data:.2f}×")
