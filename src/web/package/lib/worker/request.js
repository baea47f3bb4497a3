// HTTP for the module, which sets every limit.

/** @param {unknown} error */
function explain(error) {
  if (!(error instanceof TypeError)) throw error;
  // A browser tells a page nothing of the cause.
  const cause = error.cause instanceof Error && (error.cause.message || Object(error.cause).code);
  throw new Error(cause || "it is down, or it is no data port and lets no page read");
}

export class Request {
  #control = new AbortController();
  #timer;
  #sent;
  /** @type {Response | undefined} */
  #response;
  /** @type {ReadableStreamDefaultReader<Uint8Array> | undefined} */
  #reader;

  /**
   * @param {string} url
   * @param {Uint8Array | undefined} body A view of the module's memory. With one, it is a POST.
   * @param {number} milliseconds
   */
  constructor(url, body, milliseconds) {
    this.#timer = setTimeout(() => this.#control.abort(new Error("timed out")), milliseconds);
    // The browser's cache would keep a lie for a year, and say that a withheld cell is still there.
    const how = /** @type {const} */ ({ cache: "no-store", credentials: "omit", redirect: "manual", referrerPolicy: "no-referrer" });
    this.#sent = fetch(url, { ...how, method: body ? "POST" : "GET", body: body?.slice(), signal: this.#control.signal });
  }

  /** 0 for a redirect that a browser hides. */
  async status() {
    this.#response = (await this.#sent.catch(explain)) ?? undefined;
    this.#reader = this.#response?.body?.getReader();
    return this.#response?.status;
  }

  /** @param {string} name */
  header(name) {
    return this.#response?.headers.get(name) ?? undefined;
  }

  /** `undefined` at the end. */
  async chunk() {
    const value = (await this.#reader?.read().catch(explain))?.value;
    if (!value) this.#reader = undefined;
    return value;
  }

  abort() {
    clearTimeout(this.#timer);
    if (!this.#response || this.#reader) this.#control.abort();
  }
}

/**
 * @param {string} text
 * @param {string} [base]
 */
export function parseUrl(text, base) {
  let url;
  try {
    url = new URL(text, base);
  } catch {
    throw new Error("it is no URL");
  }
  if (url.username || url.password) throw new Error("fetch takes no name or password in a URL");
  return [url.origin, url.pathname, url.search];
}
