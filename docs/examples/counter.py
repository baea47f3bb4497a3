"""A tiny rollup: it sums the numbers posted to a namespace, and keeps that sum across restarts.

Usage: python3 counter.py SAMPLER_URL NAMESPACE STATE_FILE
"""

import base64
import http.client
import json
import sqlite3
import sys
import time
import urllib.request
from collections.abc import Iterator
from typing import Any


def events(url: str) -> Iterator[tuple[str, Any]]:
    name = ""
    with urllib.request.urlopen(url, timeout=60) as stream:
        for line in map(bytes.decode, stream):
            if line.startswith("event:"):
                name = line[6:].strip()
            elif line.startswith("data:") and line.endswith("\n"):
                yield name, json.loads(line[5:])


def transition(total: int, message: bytes) -> int:
    """Anyone can post anything, so this must never fail: junk leaves the state as it is."""
    return total + int(message) if message.isdigit() and len(message) <= 6 else total


def main(sampler: str, namespace: str, path: str) -> None:
    db = sqlite3.connect(path)
    db.execute("CREATE TABLE IF NOT EXISTS totals (height INTEGER PRIMARY KEY, total INTEGER)")

    def state() -> tuple[int, int]:
        return db.execute("SELECT * FROM totals ORDER BY height DESC").fetchone() or (0, 0)

    while True:
        try:
            for name, event in events(f"{sampler}/v1/namespaces/{namespace}/stream?empty=false&from={state()[0] + 1}"):
                with db:  # The height and the total are saved together, or not at all.
                    if name == "undo":
                        db.execute("DELETE FROM totals WHERE height >= ?", (event["height"],))
                    elif name == "block":
                        total = state()[1]
                        for blob in event["blobs"]:
                            total = transition(total, base64.b64decode(blob["data"]))
                        db.execute("INSERT INTO totals VALUES (?, ?)", (event["height"], total))
                print("height {} total {}".format(*state()), flush=True)
        except (OSError, http.client.HTTPException) as error:
            print(f"reconnecting: {error}", file=sys.stderr)
            time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
