// The sampler's API, as docs/openapi.json describes it.

/**
 * @typedef {{key: ?string, key_hex: string, value: ?string, value_base64: string}} Entry
 * @typedef {{attester: string, height: number, posted: number}} Finding
 */

export class Unauthorized extends Error {}

/**
 * @param {string} path
 * @param {{body: BodyInit, key: string}} [post]
 * @returns {Promise<any>}
 */
export async function call(path, post) {
  const headers = new Headers(post && { "Idempotency-Key": post.key });
  const token = sessionStorage.getItem("token");
  if (token) headers.set("Authorization", `Bearer ${token}`);
  const response = await fetch(`/v1/${path}`, { headers, method: post ? "POST" : "GET", body: post?.body });
  const answer = await response.json();
  if (response.ok) return answer;
  throw new (response.status === 401 ? Unauthorized : Error)(answer.message);
}
