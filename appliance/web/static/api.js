// Requests to the box. A failure is thrown as a sentence for the person.

import { sentence } from "./format.js";

export const NO_ANSWER = "The box does not answer. Check that it is on, and on this network.";

/** An answer of the box that says no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {number} status @param {string} text */
export function errorOf(status, text) {
  if (status === 401) location.assign(`/login${location.hash}`);
  // TLS has been switched on since this page was opened.
  if (status === 426) location.replace(location.href.replace(/^http:/, "https:"));
  try {
    /** @type {Api.ErrorReply} */
    const reply = JSON.parse(text);
    return new Refusal(status, sentence(reply.error));
  } catch {
    return new Refusal(status, `The box answered with error ${status}.`);
  }
}

/**
 * Calls a route. Fields that its path does not name go into the query of a GET, or else the body.
 * @template {keyof Api.Routes} Route
 * @param {Route} route
 * @param {RequestArguments<Api.Routes[Route]["request"]>} fields
 * @returns {Promise<Api.Routes[Route]["reply"]>}
 */
export async function api(route, ...fields) {
  const [method, pattern] = route.split(" ");
  const rest = new Map(Object.entries(fields[0] ?? {}));
  let url = pattern.replace(/{(\w+)}/g, (_, name) => {
    const value = String(rest.get(name));
    rest.delete(name);
    return encodeURIComponent(value);
  });
  let body;
  if (method !== "GET") body = rest.size ? JSON.stringify(Object.fromEntries(rest)) : undefined;
  else if (rest.size) url += `?${new URLSearchParams([...rest].map((pair) => pair.map(String)))}`;
  let response;
  let text;
  try {
    response = await fetch(url, { method, body, ...fields[1] });
    text = await response.text();
  } catch {
    throw new Error(NO_ANSWER);
  }
  if (!response.ok) throw errorOf(response.status, text);
  return JSON.parse(text);
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {string} name */
export const nightPath = (name) => `nights/${encodeURIComponent(name)}`;

/** @param {string} base64 */
export function bytes(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  const values = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) values[index] = text.charCodeAt(index);
  return values;
}

/**
 * Float32 values, cut into `count` equally long rows.
 * @param {string} base64
 * @param {number} count
 */
export function rows(base64, count) {
  const values = new Float32Array(bytes(base64).buffer);
  const length = values.length / count;
  return Array.from({ length: count }, (_, row) =>
    values.subarray(row * length, (row + 1) * length),
  );
}
