// The fleet's page: asks for every node's latest each second, and shows one point's trend.

import { ask, NeedsToken, request } from "../common/api.js";
import { sleep, steadyS } from "../common/clock.js";
import { setChoices, setText } from "../common/dom.js";
import { followTheme, TokenForm } from "../common/frame.js";
import { chooseUnit, chosenUnit, unitChoices } from "../common/units.js";
import { Buckets } from "../trend/buckets.js";
import { TrendPanel } from "../trend/panel.js";
import { pointsOf } from "./points.js";
import { PointTable, showTotals } from "./table.js";

const POLL_S = 1;
const UPDATE_MS = 500;
const SILENCE_S = 5;

const byId = (id) => document.getElementById(id);
const tokenForm = new TokenForm(byId("token"));
const trend = new TrendPanel(byId("trend"), 3600);
const table = new PointTable(byId("nodes"), choose);
let fleet = { nodes: [], time: Date.now() / 1000, askedS: steadyS(), problem: "Connecting." };
let failure = null;
let chosen = null;

function choose(key) {
  chosen = { key, outputs: [] };
  update();
  byId("trend").scrollIntoView({ block: "nearest" });
}

function update() {
  const ageS = steadyS() - fleet.askedS;
  const problem = failure?.message ?? fleet.problem ?? (ageS > SILENCE_S ? "The dashboard's server is slow to answer." : null);
  const points = pointsOf(fleet.nodes, fleet.time + ageS, !problem);
  showLink(problem);
  showUnits(points);
  showTotals(byId("totals"), fleet.nodes, points);
  if (!chosen && points.length) chosen = { key: (points.find(({ result }) => result?.valid) ?? points[0]).key, outputs: [] };
  table.update(points, chosen?.key);
  const point = points.find(({ key }) => key === chosen.key);
  setText(byId("chosen"), point?.result ? `${point.node} · ${point.result.stage}` : "");
  trend.update(point?.result && subjectOf(point, fleet.time + ageS, !problem));
}

function showLink(problem) {
  const needsToken = failure instanceof NeedsToken;
  tokenForm.update(needsToken ? "Viewing needs the token." : null);
  setText(byId("link"), problem ? "Not connected" : "Connected");
  byId("link").dataset.tone = problem ? "bad" : "good";
  setText(byId("problem"), `Nothing here is current. ${problem}`);
  byId("problem").hidden = !problem || needsToken;
}

function showUnits(points) {
  for (const [id, unit] of [["lengths", "mm"], ["speeds", "m/s"]]) {
    const choices = points.some(({ outputs }) => outputs[0]?.unit === unit) ? unitChoices(unit) : [];
    setChoices(byId(id), choices.map((choice) => [choice, choice]), chosenUnit(unit), (choice) => (chooseUnit(unit, choice), update()));
  }
}

function subjectOf({ key, node, result, outputs }, now, isReachable) {
  if (result.valid || !chosen.outputs.length) chosen.outputs = outputs; // An invalid result may lack the value in view.
  const load = async (output, start, end, points) => {
    const question = { node, stage: result.stage, value: output.name, start, end, points, circular: output.circular };
    return new Buckets(output, (await ask("trend", question)).trend, end);
  };
  return chosen.outputs.length ? { key, outputs: chosen.outputs, now, isReachable, recent: [result], limitsOf: () => [], load } : null;
}

followTheme(byId("theme"));
setInterval(update, UPDATE_MS);
for (;;) {
  const askedS = steadyS();
  try {
    [fleet, failure] = [{ ...(await (await request("nodes")).json()), askedS }, null];
  } catch (error) {
    failure = error;
  }
  await sleep(askedS + POLL_S - steadyS());
}
