// One daemon's page: joins the feed to the panels. Traces are drawn as they come, and all else at a readable pace.

import { setText } from "../common/dom.js";
import { followTheme, TokenForm } from "../common/frame.js";
import { Display } from "../common/units.js";
import { TrendPanel } from "../trend/panel.js";
import { CalibrationGuide } from "./calibration.js";
import { conditionOf } from "./condition.js";
import { Daemon } from "./daemon.js";
import { FaultPicker } from "./faults.js";
import { runFeed } from "./feed.js";
import { SeriesPanel, showFindings } from "./findings.js";
import { Header } from "./header.js";
import { subjectOf } from "./history.js";
import { ReadingPanel } from "./reading.js";
import { SettingsPanel } from "./settings.js";
import { SignalPanel } from "./signal.js";
import { showEvents, showSystem } from "./system.js";
import { Tabs } from "./tabs.js";
import { WindPanel } from "./wind.js";

const UPDATE_MS = 200;
const EVERYDAY_SETTINGS = ["gain", "level", "amplitude", "gate", "velocity", "alarm_low", "alarm_high"];
const EVERYDAY_SIMULATION = ["thickness", "coupled", "wind_speed", "wind_direction", "gusts", "blocked", "noise"];

const byId = (id) => document.getElementById(id);
const daemon = new Daemon();
const tokenForm = new TokenForm(byId("token"));
const header = new Header(byId("header"), byId("notices"), daemon);
const tabs = new Tabs(byId("tabs"), daemon);
const reading = new ReadingPanel(byId("reading"));
const wind = new WindPanel(byId("wind"));
const signal = new SignalPanel(byId("signal"), (key, value) => header.attempt("set", { key, value }, "Not changed."));
const series = new SeriesPanel(byId("series"));
const trend = new TrendPanel(byId("trend"), 60);
const controls = new SettingsPanel(byId("controls"), daemon, (name) => EVERYDAY_SETTINGS.includes(name));
const simulation = new SettingsPanel(byId("simulation"), daemon, (name) => EVERYDAY_SIMULATION.includes(name));
const calibration = new CalibrationGuide(byId("calibration"), daemon);
new FaultPicker(byId("faults"), daemon);

function update() {
  const { stage, source } = tabs.update();
  const condition = conditionOf(daemon, stage, source);
  reading.update(stage, condition, daemon.now); // First, so that no other panel's failure can leave it looking live.
  header.update(condition.state === "alarm" ? stage : null);
  tokenForm.update(!daemon.mayView ? "Viewing needs the token." : !daemon.mayCommand ? "View only. Commands, and so the output to zero, need the token." : null);
  document.title = [["alarm", "invalid", "stale"].includes(condition.state) && condition.title, daemon.status?.node, "daq-daemon"].filter(Boolean).join(" · ");
  byId("panels").classList.toggle("empty", !daemon.description);
  if (!daemon.description || document.hidden) return;
  signal.update(stage, source, condition);
  updateResults(stage, condition);
  updateControls(stage, source);
  showSystem(byId("system"), daemon);
  showEvents(byId("events"), daemon);
}

function updateResults(stage, condition) {
  const subject = stage && subjectOf(daemon, stage);
  trend.update(subject);
  wind.update(subject, trend.view, condition.result);
  series.update(stage);
  showFindings(byId("findings"), stage);
}

function updateControls(stage, source) {
  const { sources, simulated, simulation: world } = daemon.status;
  const instruments = (sources[source]?.instruments ?? []).map((name) => `instruments.${name}`);
  controls.update([...instruments, `sources.${source}`, ...(stage ? [`stages.${stage.name}`] : []), "storage"]);
  calibration.update(stage);
  simulation.update(["simulation"]);
  byId("simulation").hidden = !simulated;
  const known = (stage?.declared.outputs ?? []).filter(({ name }) => daemon.isLive && name in (world?.truth ?? {})).slice(0, 2);
  const truths = known.map((output) => new Display(output).withUnit(world.truth[output.name]));
  setText(byId("truth"), truths.length ? `Truth: ${truths.join(", ")}` : "");
}

followTheme(byId("theme"));
update();
setInterval(update, UPDATE_MS);
document.addEventListener("visibilitychange", update);
daemon.addEventListener("described", update);
runFeed({
  pictures: () => signal.topics,
  onReply(reply, askedS) {
    daemon.receive(reply, askedS);
    signal.receive(reply.messages);
  },
  onError: (error) => daemon.lose(error),
});
