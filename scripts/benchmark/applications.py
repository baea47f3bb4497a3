"""Applications: replaying native and module logic, joining from a checkpoint, and reading by proof."""

import hashlib
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path

from harness import Figures, Node, Row, get, in_turns, lazyledger, median, sampler, serving, wait_until

CHECKOUT = Path(__file__).resolve().parents[2]
MILLION = 1_000_000


def currency_module(project: Path) -> Path:
    made, example = lazyledger("app", "new", project), CHECKOUT / "docs/examples/currency"
    shutil.copy(example / "src/lib.rs", project / "src")
    shutil.copy(example / "manifest.toml", project / "Cargo.toml")
    path = f"{CHECKOUT / '.tools/wasm/bin'}:{os.environ['PATH']}"
    subprocess.run(made["build"], shell=True, cwd=project, env=os.environ | {"PATH": path}, check=True)
    return Path(made["module"])


def replay(folder: Path) -> Iterator[Row]:
    module, homes = currency_module(folder / "currency"), (folder / f"replay{number}" for number in count())

    def once(*flags: object) -> Figures:
        with serving(next(homes), "300ms") as node:
            return lazyledger("bench", "replay", "--home", next(homes), *flags_for(node), *flags)

    sides = in_turns(3, once, partial(once, "--module", module))
    native, hosted = (median(runs, "transfers_per_second") for runs in sides)
    yield Row("A new client replays 100,000 transfers", f"{native:,.0f}/s")
    yield Row("The same, with the currency as a module", f"{hosted:,.0f}/s", "built in", f"{hosted / native:.2f}×")


def flags_for(node: Node) -> list[object]:
    return ["--rpc", node.data, "--genesis", node.genesis]


def timed(*arguments: object) -> Figures:
    start = time.monotonic()
    return lazyledger(*arguments) | {"seconds": time.monotonic() - start}


def million(folder: Path) -> Iterator[Row]:
    homes, file = (folder / f"million{number}" for number in count()), folder / "checkpoint"
    with serving(next(homes), "300ms") as node:
        flags, keeper = flags_for(node), next(homes)
        posted = lazyledger("bench", "replay", "--transfers", MILLION, "--new-accounts", "--home", keeper, *flags)
        coin = posted["id"]
        root = lazyledger("app", "export", coin, file, "--home", keeper, *flags)["state_root"]

        def join(*source: object) -> Figures:
            return timed("app", "join", "coin", coin, *source, "--home", next(homes), *flags)

        sides = in_turns(3, join, partial(join, "--checkpoint", file, "--state-root", root))
        if len({figures["state_hash"] for side in sides for figures in side}) != 1:
            raise RuntimeError("the clients differ")
        replaying, joining = (median(runs, "seconds") for runs in sides)
        yield Row(
            f"Joining a million accounts from a checkpoint of {file.stat().st_size / 1e6:.0f} MB",
            f"{joining:.1f} s",
            f"replay {replaying:.1f} s",
            f"{replaying / joining:.1f}× as fast",
        )
        yield by_proof(node, coin, keeper, next(homes), next(homes))


def by_proof(node: Node, coin: str, keeper: Path, server: Path, reader: Path) -> Row:
    flags, attester = flags_for(node), lazyledger("key", "new", "attester", "--home", keeper)["address"]
    with sampler(server, node.data, node.genesis, "--app", coin) as api:
        route = f"{api}/v1/apps/{coin}"
        lazyledger("app", "attest", coin, "--key", "attester", "--home", keeper, *flags)
        wait_until("it has the attestation", lambda: get(f"{route}/entry?key=any&attesters={attester}"), 600)
        trust = ["--from", api, "--attester", attester, "--home", reader, *flags]
        numbers = [*range(1, MILLION, MILLION // 25), *range(MILLION, MILLION + 25)]
        reads = [timed("currency", "balance", coin, hashed(number), *trust) for number in numbers]
    if [read["balance"] for read in reads] != [int(number < MILLION) for number in numbers]:
        raise RuntimeError("a balance is wrong")
    most, seconds = max(read["bytes_downloaded"] for read in reads), median(reads, "seconds")
    return Row("One of those balances by proof, with its attestation", f"{most:,} B, {1000 * seconds:.0f} ms")


def hashed(number: int) -> str:
    """The account that `bench replay --new-accounts` pays with this transfer."""
    return hashlib.sha256(number.to_bytes(8, "big")).hexdigest()
