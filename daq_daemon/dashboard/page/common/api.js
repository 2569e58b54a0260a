// Requests to the dashboard's server, with the token.

import { recall, remember } from "./memory.js";

export class NeedsToken extends Error {}

/** Takes a token, or a whole address that holds one. */
export function useToken(text) {
  const token = new URLSearchParams(text.split("#")[1]).get("token") ?? text.trim();
  remember("token", /^[!-~]+$/.test(token) ? token : "");
}

function takeTokenFromAddress() {
  if (!location.hash.startsWith("#token=")) return;
  useToken(location.hash);
  history.replaceState(null, "", location.pathname); // Keeps it off the screen and out of bookmarks.
}

takeTokenFromAddress();
addEventListener("hashchange", takeTokenFromAddress);

export async function request(route, { timeoutS = 5, ...options } = {}) {
  const headers = { Authorization: `Bearer ${recall("token") ?? ""}` };
  const signal = AbortSignal.timeout(1000 * timeoutS);
  const response = await fetch(`api/${route}`, { ...options, headers, signal }).catch(() => {
    throw new Error("The dashboard's server does not answer.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `The server replied ${response.status}.` }));
  throw response.status === 401 ? new NeedsToken(error) : new Error(error);
}

/** The reply to a command of the control protocol. A refusal is thrown, in the daemon's own words. */
export async function ask(command, fields = {}) {
  const body = JSON.stringify({ command, ...fields });
  const reply = await (await request("command", { method: "POST", body, timeoutS: 100 })).json();
  if (!reply.ok) throw new Error(reply.error);
  return reply;
}
