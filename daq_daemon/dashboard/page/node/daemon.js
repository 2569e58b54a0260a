// What the page knows of the daemon, and how it commands it.

import { ask, NeedsToken } from "../common/api.js";
import { steadyS } from "../common/clock.js";
import { Stage } from "./stage.js";

const SILENCE_S = 2.3; // Status comes each second, and a death must show within three.
const MOST_EVENTS = 100;

/** Dispatches "described" when settings or stages have changed. */
export class Daemon extends EventTarget {
  status = null;
  description = null;
  stages = new Map();
  /** Newest first. */
  events = [];
  mayView = true;
  mayCommand = true;
  /** Why nothing is heard, where that is known. */
  problem = null;
  #heardS = -Infinity;
  #utcOffsetS = Date.now() / 1000 - steadyS();
  #described = null;
  #describing = false;

  get silenceS() {
    return steadyS() - this.#heardS;
  }

  get isLive() {
    const last = this.events[0];
    return this.silenceS < SILENCE_S && !(last?.kind === "stopped" && last.run === this.status?.run);
  }

  /** UTC seconds by the daemon's clock, with which this computer's need not agree. */
  get now() {
    return steadyS() + this.#utcOffsetS;
  }

  /** `askedS` is when the request left, so that a reply which was held up never counts as fresh. */
  receive({ messages, may_command, problem }, askedS) {
    [this.mayView, this.mayCommand, this.problem] = [true, may_command, problem];
    for (const { topic, body, age_s } of messages) {
      this.#heardS = Math.max(this.#heardS, askedS - age_s);
      if (topic === "status/") this.#takeStatus(body, askedS - age_s);
      else if (topic === "event/") this.#takeEvents([body]);
      else if (topic.startsWith("result/") && body.run === this.status?.run) this.stages.get(body.stage)?.add(body);
    }
  }

  lose(error) {
    this.mayView = !(error instanceof NeedsToken);
    this.problem = error.message;
  }

  /** Sends a command, then takes up its effects at once. Throws what a person should be told. */
  async command(name, fields) {
    if (!this.mayCommand) throw new Error("Commands need the token. Enter it at the top of the page.");
    const reply = await ask(name, fields);
    await this.refresh();
    return reply;
  }

  async refresh() {
    const askedS = steadyS();
    const status = await ask("status").catch(() => null);
    if (!status) return;
    this.#heardS = Math.max(this.#heardS, askedS);
    await this.#takeStatus(status, askedS);
  }

  async #takeStatus(status, heardS) {
    if (status.run === this.status?.run && status.uptime_s < this.status.uptime_s) return;
    this.status = status;
    this.#utcOffsetS = status.time - heardS;
    for (const stage of this.stages.values()) stage.follow(status);
    if (this.#described !== versionOf(status) && !this.#describing) await this.#describe(status);
  }

  async #describe(status) {
    this.#describing = true;
    const replies = await Promise.all([ask("describe"), ask("events", { limit: MOST_EVENTS })]).catch(() => null);
    this.#describing = false;
    if (!replies) return; // The next status tries again.
    [this.description, this.#described] = [replies[0], versionOf(status)];
    this.#takeEvents(replies[1].events);
    const stageOf = ([name, declared]) => {
      const stage = this.stages.get(name)?.run === status.run ? this.stages.get(name) : new Stage(name, status.run);
      stage.declare(declared, this.description.sections[`stages.${name}`]);
      stage.follow(this.status);
      return [name, stage];
    };
    this.stages = new Map(Object.entries(this.description.stages).map(stageOf));
    this.dispatchEvent(new Event("described"));
  }

  #takeEvents(events) {
    const distinct = new Map([...this.events, ...events].map((event) => [`${event.run}/${event.seq}`, event]));
    this.events = [...distinct.values()].sort((a, b) => b.time - a.time || b.seq - a.seq).slice(0, MOST_EVENTS);
  }
}

const versionOf = (status) => `${status.run}/${status.revision}`;
