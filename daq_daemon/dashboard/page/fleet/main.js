// The fleet's page: asks for every node's latest each second, and shows one point's trend.

import { ask, NeedsToken, request } from "../common/api.js";
import { sleep, steadyS } from "../common/clock.js";
import { setChoices, setText } from "../common/dom.js";
import { labelledLimits } from "../common/format.js";
import { followTheme, TokenForm } from "../common/frame.js";
import { chooseUnit, chosenUnit, unitChoices } from "../common/units.js";
import { Buckets } from "../trend/buckets.js";
import { TrendPanel } from "../trend/panel.js";
import { pointsOf } from "./points.js";
import { PointTable, showTotals } from "./table.js";

const POLL_S = 1;
const UPDATE_MS = 1000;
const SILENCE_S = 5;

const byId = (id) => document.getElementById(id);
const tokenForm = new TokenForm(byId("token"));
const trend = new TrendPanel(byId("trend"), 3600);
const table = new PointTable(byId("nodes"), choose);
let fleet = { nodes: [], time: Date.now() / 1000, askedS: steadyS(), problem: "Connecting." };
let failure = null;
let chosenKey = null;

function choose(key) {
  chosenKey = key;
  scrollTo({ top: 0, behavior: "smooth" });
}

function update() {
  const ageS = steadyS() - fleet.askedS;
  const problem =
    failure?.message ?? fleet.problem ?? (ageS > SILENCE_S ? "The dashboard's server is slow to answer." : null);
  const points = pointsOf(fleet.nodes, fleet.time + ageS, !problem);
  showLink(problem);
  showUnits(points);
  showTotals(byId("totals"), fleet.nodes, points);
  const drawable = points.filter(({ outputs }) => outputs.length > 0);
  chosenKey ??= drawable[0]?.key;
  table.update(points, chosenKey);
  const point = drawable.find(({ key }) => key === chosenKey);
  trend.update(point && subjectOf(point, fleet.time + ageS, !problem));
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
  for (const [id, unit] of [
    ["lengths", "mm"],
    ["speeds", "m/s"],
  ]) {
    const choices = points.some(({ outputs }) => outputs[0]?.unit === unit) ? unitChoices(unit) : [];
    setChoices(
      byId(id),
      choices.map((choice) => [choice, choice]),
      chosenUnit(unit),
      (choice) => chooseUnit(unit, choice),
    );
  }
}

function subjectOf({ key, node, result, outputs, limits, isOccasional }, now, isReachable) {
  const load = async (output, start, end, points) => {
    const question = { node, stage: result.stage, value: output.name, start, end, points, circular: output.circular };
    return new Buckets(output, (await ask("trend", question)).trend, end);
  };
  const title = `${node} · ${result.stage}`;
  const limitsOf = ({ name }) => labelledLimits(limits[name] ?? {});
  return { key, title, outputs, now, isReachable, isOccasional, recent: [result], limitsOf, load };
}

followTheme(byId("theme"));
setInterval(update, UPDATE_MS);
for (const type of ["click", "keyup"]) document.addEventListener(type, update);
for (;;) {
  const askedS = steadyS();
  try {
    [fleet, failure] = [{ ...(await (await request("nodes")).json()), askedS }, null];
  } catch (error) {
    failure = error;
  }
  setTimeout(update); // Apart from this loop, which a failure to draw must not end.
  await sleep(askedS + POLL_S - steadyS());
}
