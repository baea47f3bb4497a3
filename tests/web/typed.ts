// What a user writes must pass the type checker, and a mistake must not.

import { type FollowEvent, LazyLedgerError, type LightClient, type Options, connect } from "lazyledger";

export async function heights(options: Options): Promise<number[]> {
  const client: LightClient = await connect(options);
  const seen: number[] = [(await client.submit("myapp", new Uint8Array(1))).height];
  for await (const event of client.follow("myapp", { from: 1, name: "inbox" })) {
    const same: FollowEvent = event;
    if (same.type === "block") seen.push(...same.blobs.map((blob) => blob.data.length));
    // @ts-expect-error Only a block has blobs.
    else seen.push(same.blobs.length);
  }
  // @ts-expect-error A height is a number.
  await client.sample("1");
  // @ts-expect-error There is no such option.
  await connect({ servers: [], rpc: "" });
  // @ts-expect-error There is no such kind.
  return seen.filter(() => new LazyLedgerError("failed", "").kind === "lost");
}
