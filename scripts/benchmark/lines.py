"""Lines between machines: relays that count what they carry, and can delay it and cap its rate."""

import asyncio
import time
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from threading import Thread

# A sender waits while this much is queued for its direction.
QUEUE_SECONDS = 0.05


async def until_one_ends(*jobs: Coroutine[None, None, None]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@dataclass
class Lines:
    """All connections between two machines share one rate, in each direction."""

    delay: float
    bytes_per_second: float
    loop: asyncio.AbstractEventLoop
    carried: int = 0
    free_at: dict[tuple[int, int], float] = field(default_factory=dict)
    servers: list[asyncio.Server] = field(default_factory=list)

    async def pump(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, way: tuple[int, int]) -> None:
        on_the_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(4096)

        async def send() -> None:
            while chunk := await source.read(1 << 16):
                self.carried += len(chunk)
                now = time.monotonic()
                sent = self.free_at[way] = max(now, self.free_at.get(way, 0)) + len(chunk) / self.bytes_per_second
                await on_the_way.put((sent + self.delay, chunk))
                await asyncio.sleep(sent - now - QUEUE_SECONDS)

        async def deliver() -> None:
            while True:
                due, chunk = await on_the_way.get()
                await asyncio.sleep(due - time.monotonic())
                sink.write(chunk)
                await sink.drain()

        await until_one_ends(send(), deliver())

    def to(self, port: int, near: int, far: int) -> int:
        """A port that leads from machine `near` to this port of machine `far`."""

        async def carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            ends = [writer]
            with suppress(OSError):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
                ends.append(far_writer)
                there, back = self.pump(reader, far_writer, (near, far)), self.pump(far_reader, writer, (far, near))
                await until_one_ends(there, back)
            for end in ends:
                end.close()

        server = asyncio.run_coroutine_threadsafe(asyncio.start_server(carry, "127.0.0.1", 0), self.loop).result()
        self.servers.append(server)
        return int(server.sockets[0].getsockname()[1])

    async def close(self) -> None:
        for server in self.servers:
            server.close()
        await asyncio.gather(*(asyncio.all_tasks() - {asyncio.current_task()}), return_exceptions=True)


@contextmanager
def lines(delay: float, bits_per_second: float) -> Iterator[Lines]:
    """Whatever uses them must have stopped before this ends."""
    loop = asyncio.new_event_loop()
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()
    made = Lines(delay, bits_per_second / 8, loop)
    try:
        yield made
    finally:
        asyncio.run_coroutine_threadsafe(made.close(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
