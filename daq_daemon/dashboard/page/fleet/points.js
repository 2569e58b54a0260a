// The fleet as measuring points, one for each stage of each node, with those that need attention first.

import { ago, sentence, words } from "../common/format.js";
import { outputNamed } from "../common/units.js";

const LEAST_PATIENCE_S = 30;

export const STATES = {
  alarm: { title: "Alarm", tone: "bad" },
  stale: { title: "Stale", tone: "idle" },
  invalid: { title: "Invalid", tone: "warn" },
  valid: { title: "Valid", tone: "good" },
};

/** `isCurrent` says whether the list itself is. */
export function pointsOf(nodes, now, isCurrent) {
  const urgency = ({ state }) => Object.keys(STATES).indexOf(state);
  const ofNode = (node) => {
    const results = Object.values(node.results);
    return (results.length ? results : [null]).map((result) => pointOf(node, result, now, isCurrent));
  };
  const names = new Intl.Collator("en", { numeric: true });
  return nodes.flatMap(ofNode).sort((a, b) => urgency(a) - urgency(b) || names.compare(a.key, b.key));
}

function pointOf({ node, last_heard, alarms, results }, result, now, isCurrent) {
  // An alarm of one stage is not its neighbour's; any other concerns the whole node.
  const standing = alarms.filter(({ origin }) => origin === result?.stage || !Object.hasOwn(results, origin));
  const patienceS = Math.max(LEAST_PATIENCE_S, 3 * (result?.summary?.interval_s ?? 0));
  // A backlog is heard now but was measured long ago, so the result's own time counts too.
  const isOld = !result || now - Math.min(result.time, last_heard) > patienceS;
  const isLive = isCurrent && !isOld;
  const isAlarmed = standing.length > 0 || Boolean(result?.flags.some((flag) => flag.startsWith("alarm_")));
  const flags = (result?.flags ?? []).filter((flag) => !standing.some(({ kind }) => kind === flag)).map(words);
  const age = isOld && (result ? `Last measured ${ago(now - Math.min(result.time, last_heard))}` : "No result yet");
  return {
    key: `${node}/${result?.stage ?? ""}`,
    node,
    result,
    isLive,
    outputs: outputsOf(result),
    state: isAlarmed ? "alarm" : !isLive ? "stale" : result.valid ? "valid" : "invalid",
    heardS: now - last_heard,
    reason: [...standing.map(({ message }) => message), age, ...flags].filter(Boolean).map(sentence).join(" "),
  };
}

/** The stream holds no declarations, so labels and units come from the values' names. A tracked value leads. */
function outputsOf(result) {
  const isTracked = (name) => name.startsWith("tracked_");
  return Object.keys(result?.values ?? {}).sort((a, b) => isTracked(b) - isTracked(a)).map(outputNamed);
}
