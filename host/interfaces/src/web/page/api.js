// Calls the controller's API. Addresses are relative, so that a proxy may serve the page in a folder.

export class Refusal extends Error {
  /** @param {number} status @param {string} cause */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** @param {unknown} error */
export const needsToken = (error) => error instanceof Refusal && error.status === 401;

/** @param {unknown} error */
export const explain = (error) => (error instanceof Refusal ? error.message : "The controller has not answered.");

let token = "";
try {
  token = sessionStorage.getItem("token") ?? "";
} catch {
  // Where storage is blocked, the token lasts until the page is loaded again.
}

export const hasToken = () => token !== "";

/** It is kept for this tab alone. @param {string} given */
export function keepToken(given) {
  token = given.trim().replace(/[^ -~]/g, "?");
  try {
    sessionStorage.setItem("token", token);
  } catch {
    // As above.
  }
}

/** Values stay digits, since a JavaScript number would round the long ones. @param {string} json */
export const parse = (json) =>
  JSON.parse(json.replace(/"(value|consumption|\w+_reading|price|cost|divisor)":(-?\d[\d.e+-]*)/g, '"$1":"$2"'));

/** @param {string} path @param {RequestInit} options */
export async function call(path, options = {}) {
  const response = await fetch(`api/${path}`, {
    ...options,
    headers: token ? { authorization: `Bearer ${token}` } : {},
  });
  if (response.ok) return response;
  if (response.status === 401) keepToken("");
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `The controller says ${response.status}.`);
}

/** @param {string} path @param {Record<string, string>} query */
export async function get(path, query = {}) {
  const response = await call(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(60_000) });
  return parse(await response.text());
}
