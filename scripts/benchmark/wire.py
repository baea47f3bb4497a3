"""What a sampler costs on the wire: TCP payload both ways, counted by a relay before its server."""

import random
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Lock, Thread
from urllib.parse import urlparse

from harness import Row, first_line, free_port, get, running, sampler
from light import commit, latest

EMPTY_BLOCKS = 12
FULL_BLOCKS = 3


class Relay:
    def __init__(self, url: str) -> None:
        self.target, self.bytes, self.lock = ("127.0.0.1", urlparse(url).port), 0, Lock()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"

    def pump(self, source: socket.socket, sink: socket.socket) -> None:
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            while chunk := source.recv(1 << 16):
                with self.lock:
                    self.bytes += len(chunk)
                sink.sendall(chunk)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    def carry(self, near: socket.socket) -> None:
        with near, suppress(OSError), socket.create_connection(self.target) as far:
            back = Thread(target=self.pump, args=(far, near), daemon=True)
            back.start()
            self.pump(near, far)
            back.join()

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                Thread(target=self.carry, args=(self.listener.accept()[0],), daemon=True).start()


@contextmanager
def relay(url: str) -> Iterator[Relay]:
    counting = Relay(url)
    with counting.listener:
        Thread(target=counting.accept, daemon=True).start()
        yield counting
        counting.listener.shutdown(socket.SHUT_RDWR)


@dataclass
class Metered:
    """A sampler behind a relay."""

    api: str
    relay: Relay

    def accepted(self) -> int | None:
        """Its height, if it has nothing left to do."""
        status = get(f"{self.api}/v1/status") or {}
        return int(status["head_height"]) if status and status["accepted_height"] == status["head_height"] else None

    def mark(self, least: int) -> tuple[int, int]:
        """A height, from `least` on, and the bytes that it took to come exactly that far."""
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            height, count = self.accepted(), self.relay.bytes
            time.sleep(0.05)
            if height is not None and height >= least and (height, count) == (self.accepted(), self.relay.bytes):
                return height, count
        raise TimeoutError(f"a sampler has not accepted block {least}")


class Meters:
    def __init__(self, samplers: Sequence[Metered], height: int) -> None:
        self.samplers, self.marks = samplers, [one.mark(height) for one in samplers]

    def read(self, height: int) -> list[tuple[int, int]]:
        """Each sampler's blocks and bytes since the last reading."""
        before, self.marks = self.marks, [one.mark(height) for one in self.samplers]
        return [(new[0] - old[0], new[1] - old[1]) for old, new in zip(before, self.marks, strict=True)]


def row(work: str, ours: float, theirs: float | None) -> Row:
    against, result = (f"RPC {theirs / 1000:.1f} kB", f"1/{theirs / ours:.1f}") if theirs else ("", "")
    return Row(work, f"{ours / 1000:.2f} kB", against, result)


def wire(folder: Path) -> Iterator[Row]:
    draw, log = random.Random(7), folder / "wire.log"
    with ExitStack() as stack:
        command = ("devnet", "--home", folder / "wire", "--validators", 4, "--no-sampler", "--base-port", free_port())
        devnet = first_line(log, stack.enter_context(running(log, "lazyledger", "--json", *command)), "rpc")
        rpc = devnet["rpc"]
        samplers: list[Metered] = []
        for url, flags in ((devnet["data"], ()), (rpc, ()), (devnet["data"], ("--one-of", 20))):
            line, home = stack.enter_context(relay(url)), folder / f"wire{len(samplers)}"
            api = stack.enter_context(sampler(home, line.url, devnet["genesis"], "--samples", 16, *flags))
            samplers.append(Metered(api, line))

        # By then each has its validators, and knows the chain's pace.
        meters = Meters(samplers, latest(rpc) + 6)
        empty = [count / blocks for blocks, count in meters.read(latest(rpc) + EMPTY_BLOCKS)]
        yield row("An empty block of four validators, on the wire", empty[0], empty[1])

        twenty = []
        for name, count in (("one blob", 1), ("1,024 namespaces", 1024)):
            size = 478 + 482 * (16_384 // count - 1)
            for _ in range(FULL_BLOCKS):
                height = commit(rpc, [(draw.randbytes(10), draw.randbytes(size)) for _ in range(count)])
            # The empty blocks in between are taken off, at what each was just seen to cost.
            spent = zip(meters.read(height), empty, strict=True)
            full = [(total - (blocks - FULL_BLOCKS) * each) / FULL_BLOCKS for (blocks, total), each in spent]
            yield row(f"A full block of {name} at 16 samples, on the wire", full[0], full[1])
            twenty.append(full[2])
        yield row("One of twenty samplers, a full block, on the wire", max(twenty), None)
