"""Prints the table of docs/performance.md. Run it through scripts/bench."""

import platform
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import applications
import light
import node
import operations
import serving
import throughput
import web
import wire
from harness import Row, lazyledger, raw_square

PARTS: dict[str, Callable[[Path], Iterator[Row]]] = {
    "square": node.square,
    "blobs": node.blobs,
    "store": node.store,
    "load": throughput.load,
    "four": throughput.four,
    "far": throughput.far_apart,
    "small": throughput.small,
    "full": throughput.full_blocks,
    "repair": node.repair,
    "bytes": light.downloads,
    "catch-up": light.catch_up,
    "large": light.large_file,
    "replay": applications.replay,
    "million": applications.million,
    "queries": serving.queries,
    "reads": serving.reads,
    "wire": wire.wire,
    "events": serving.events,
    "web": web.web,
    "port-flood": serving.floods,
    "crowd": serving.crowd,
    "flood": operations.flood,
    "pruning": operations.pruning,
    "scale": operations.scale,
}


def cpu() -> str:
    info = Path("/proc/cpuinfo")
    fields = re.findall(r"^(cpu family|model|model name)\s*: (.*)$", info.read_text(), re.M) if info.exists() else []
    return (
        ", ".join(f"{name} {value}".removeprefix("model name ") for name, value in fields[2::-1]) or platform.machine()
    )


def main() -> None:
    names = sys.argv[1:] or list(PARTS)
    if not set(names) <= PARTS.keys():
        sys.exit(f"bench: the parts are: {', '.join(PARTS)}")
    with TemporaryDirectory() as folder:
        machine = lazyledger("bench", "square", raw_square(Path(folder), 1), "--runs", 1)
        print(f"{cpu()}; {machine['threads']} threads; {machine['kernels']}\n")
        print("| Work | Ours | Against | Result |\n|---|---|---|---|")
        for name in names:
            for row in PARTS[name](Path(folder)):
                print(row, flush=True)


if __name__ == "__main__":
    main()
