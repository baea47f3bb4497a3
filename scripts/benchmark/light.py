"""The light client: bytes downloaded, catching up, and large files."""

import base64
import filecmp
import json
import os
import random
import shutil
import subprocess
import time
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness import LOOPBACK, Figures, Row, chain, free_port, get, lazyledger, peak_mib, running, wait_until


def varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + varint(number >> 7)


def field(tag: int, value: bytes) -> bytes:
    return bytes([tag << 3 | 2]) + varint(len(value)) + value


def commit(rpc: str, blobs: Sequence[tuple[bytes, bytes]]) -> int:
    """Posts (namespace id, data) pairs as one transaction, and returns its height."""
    tx = b"\xc1" + b"".join(field(1, field(1, name.rjust(29, b"\0")) + field(2, data)) for name, data in blobs)
    call = {"jsonrpc": "2.0", "id": 1, "method": "broadcast_tx_commit", "params": {"tx": base64.b64encode(tx).decode()}}
    with LOOPBACK.open(rpc, json.dumps(call).encode(), timeout=60) as response:
        result = json.load(response)["result"]
    if result["check_tx"]["code"]:
        raise RuntimeError(result["check_tx"]["log"])
    return int(result["height"])


def query(rpc: str, path: str) -> bytes:
    answer = get(f"{rpc}/abci_query?path={urllib.parse.quote(json.dumps(path))}") or {}
    return base64.b64decode(answer["result"]["response"]["value"])


def latest(rpc: str) -> int:
    return int(json.loads(query(rpc, "/json/params"))["latest_height"])


def downloads(folder: Path) -> Iterator[Row]:
    home, draw = folder / "downloads", random.Random(1)

    def others(count: int, shares: int) -> list[tuple[bytes, bytes]]:
        return [(draw.randbytes(10), draw.randbytes(478 + 482 * (shares - 1))) for _ in range(count)]

    with chain(home, "100ms", "node") as rpc:
        for name, blobs in (("one blob", others(1, 16_384)), ("1,024 namespaces", others(1024, 16))):
            height = commit(rpc, blobs)
            runs = [lazyledger("sample", "--home", home, "--height", height, "--samples", 16) for _ in range(20)]
            most = max(figures["bytes_downloaded"] for figures in runs)
            work = f"Roots and 16 samples of a full block of {name}"
            yield Row(work, f"{most:,} B", "Celestia's encoding 65,800 B", "most of 20 draws")

        sizes = []
        for count, shares in ((0, 1), (50, 1), (1000, 1), (1000, 16)):
            mine = [(b"\x80" * 10, draw.randbytes(100)) for _ in range(10)]
            sizes.append(len(query(rpc, f"/namespace/{commit(rpc, mine + others(count, shares))}/0x{'80' * 10}")))
        # k is 4, 8, 32 and 128.
        step = (sizes[-1] - sizes[0]) / 5
        shown = ", ".join(f"{size:,}" for size in sizes) + " B"
        work, result = "Ten 100-byte messages, as others fill k = 4, 8, 32, 128", f"{step:.0f} B for each doubling"
        yield Row(work, shown, "", result)


def slow_down(home: Path) -> None:
    """So that the chain all but rests while a sampler works."""
    config = home / "config/config.toml"
    config.write_text(config.read_text().replace('timeout_commit = "1ms"', 'timeout_commit = "1s"'))


def time_catch_up(home: Path, heights: int) -> tuple[float, float]:
    """The seconds and the MiB that a new sampler takes to accept this many heights."""
    shutil.rmtree(home / "sampler", ignore_errors=True)
    with chain(home, "1s", "node"):
        api, start = f"127.0.0.1:{free_port()}", time.monotonic()
        with running(home / "sampler.log", "lazyledger", "sampler", "--home", home, "--listen", api) as sampler:
            status = f"http://{api}/v1/status"
            wait_until("it has caught up", lambda: (get(status) or {}).get("accepted_height", 0) >= heights)
            return time.monotonic() - start, peak_mib(sampler.pid)


def catch_up(folder: Path) -> Iterator[Row]:
    home, heights, draw = folder / "long", 10_000, random.Random(2)
    with chain(home, "1ms", "node") as rpc:
        for number in range(1, 1001):
            commit(rpc, [(b"myapp", draw.randbytes(20_000))])
            wait_until("the chain has grown", lambda: latest(rpc) >= 10 * number)  # noqa: B023
    slow_down(home)
    seconds, memory = time_catch_up(home, heights)
    rate = heights / seconds
    work = "Catching up on 10,000 heights, 1,000 with messages"
    yield Row(work, f"{rate:,.0f} heights/s", "", f"{memory:.0f} MiB")


def measured(*arguments: object) -> tuple[Figures, str]:
    """A command's result, with its time and its peak memory."""
    start = time.monotonic()
    with subprocess.Popen(["lazyledger", "--json", *map(str, arguments)], stdout=subprocess.PIPE) as process:
        figures = json.load(process.stdout) if process.stdout else {}
        usage = os.wait4(process.pid, 0)[2]
    return figures, f"{time.monotonic() - start:.0f} s, {usage.ru_maxrss / 1024:.0f} MiB"


def large_file(folder: Path) -> Iterator[Row]:
    home, original, copy = folder / "large", folder / "original", folder / "copy"
    with original.open("wb") as file:
        for _ in range(200):
            file.write(os.urandom(1 << 20))
    with chain(home, "100ms", "node"):
        receipt, submit = measured("blob", "submit", "myapp", original, "--home", home)
        _, read = measured("blob", "get", "myapp", "--height", receipt["height"], "--out", copy, "--home", home)
    same = filecmp.cmp(original, copy, shallow=False)
    yield Row("A 200 MiB file, in chunks", f"submit {submit}; get {read}", "", "equal" if same else "DIFFERENT")
