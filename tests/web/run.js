// Runs the tests' code against the installed package, the same in Node and in a page.

const AsyncFunction = (async () => {}).constructor;
const text = (bytes) => new TextDecoder().decode(bytes);
const sha256 = async (bytes) => [...new Uint8Array(await crypto.subtle.digest("SHA-256", bytes))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

/** The next event that says more than that some heights are empty. */
async function news(events, passedOver = "") {
  for (;;) {
    const { value } = await events.next();
    if (value.type !== passedOver && value.blobs?.length !== 0) return value;
  }
}

/** Gives JSON, with bytes as text. `my` keeps what later code needs. */
export function runner({ connect, LazyLedgerError }) {
  const my = {};
  return async (code) => {
    let outcome;
    try {
      outcome = { value: (await new AsyncFunction("connect", "my", "news", "sha256", code)(connect, my, news, sha256)) ?? null };
    } catch (error) {
      outcome = { error: { kind: error instanceof LazyLedgerError ? error.kind : error.name, message: error.message, height: error.height } };
    }
    return JSON.stringify(outcome, (_, value) => (value instanceof Uint8Array ? text(value) : value));
  };
}
