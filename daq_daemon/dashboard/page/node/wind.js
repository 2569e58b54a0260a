// For a stage that gives a speed and a direction: a compass, and a wind rose over the trend's span.

import { steadyS } from "../common/clock.js";
import { h, partsOf, setChildren, setText, svg } from "../common/dom.js";
import { significant } from "../common/format.js";
import { Display } from "../common/units.js";
import { Loader, rangeOf } from "../trend/loader.js";

const POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");
const SECTOR_DEG = 360 / POINTS.length;
const RADIUS = 80;
const ROSE_S = 1;
const CLASSES = 4;
const BUCKETS = 5000; // Over a month, means of nine minutes: near the ten that meteorology uses.

export class WindPanel {
  #root;
  #parts;
  #speeds = new Loader();
  #directions = new Loader();
  #roseDueS = 0;

  constructor(root) {
    [this.#root, this.#parts] = [root, partsOf(root)];
    for (const face of root.querySelectorAll("svg")) face.prepend(dial());
  }

  update(subject, view, result) {
    const direction = subject?.outputs.find(({ name }) => name === "direction_deg");
    const speed = subject?.outputs.find(({ unit }) => unit === "m/s");
    this.#root.hidden = !(direction && speed && subject.recent.some(({ values }) => direction.name in values));
    if (this.#root.hidden) return;
    this.#showCompass(result?.valid ? result.values[direction.name] : undefined);
    if (steadyS() < this.#roseDueS) return;
    this.#roseDueS = steadyS() + ROSE_S;
    this.#speeds.update(subject, speed, view, BUCKETS);
    this.#directions.update(subject, direction, view, BUCKETS);
    const range = rangeOf(view, subject.now);
    this.#showRose(this.#speeds.buckets.between(range), this.#directions.buckets.between(range), new Display(speed));
  }

  #showCompass(fromDeg) {
    const { needle, bearing } = this.#parts;
    needle.setAttribute("visibility", fromDeg === undefined ? "hidden" : "visible");
    needle.setAttribute("transform", `rotate(${fromDeg ?? 0})`);
    setText(
      bearing,
      fromDeg === undefined ? "No direction" : `From ${Math.round(fromDeg) % 360}° ${POINTS[sectorOf(fromDeg)]}`,
    );
  }

  #showRose(speeds, directions, display) {
    const width = classWidth(Math.max(0, ...speeds.map(({ mean }) => mean * display.factor)));
    const shares = tally(speeds, directions, (speed) =>
      Math.min(Math.floor((speed * display.factor) / width), CLASSES - 1),
    );
    const rim = Math.ceil(10 * Math.max(0.1, ...shares.map(sum)) - 1e-9) / 10;
    const petal = (classes, sector) =>
      classes
        .map((share, rank) => share > 0 && wedge(sector, (RADIUS * sum(classes.slice(0, rank + 1))) / rim, rank))
        .reverse();
    setChildren(this.#parts.petals, shares.flatMap(petal));
    const key = (_, rank) => h("span", { "data-colour": `speed-${rank}` }, `<${significant((rank + 1) * width, 3)}`);
    setChildren(this.#parts.classes, Array.from({ length: CLASSES }, key));
    setText(this.#parts.rim, `${display.unit} · rim at ${Math.round(100 * rim)} %`);
  }
}

const sectorOf = (degrees) => Math.round(((degrees % 360) + 360) / SECTOR_DEG) % POINTS.length;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

const classWidth = (fastest) => [0.5, 1, 2, 2.5, 5, 10, 20, 25, 50].find((width) => CLASSES * width > fastest) ?? 100;

/** For each sector, the share of results in each class of speed. */
function tally(speeds, directions, classOf) {
  const speedAt = new Map(speeds.map(({ time, mean }) => [time.toFixed(3), mean]));
  const paired = directions.filter(({ time }) => speedAt.has(time.toFixed(3)));
  const total = sum(paired.map(({ count }) => count));
  const shares = POINTS.map(() => Array(CLASSES).fill(0));
  for (const { time, mean, count } of paired)
    shares[sectorOf(mean)][classOf(Math.abs(speedAt.get(time.toFixed(3))))] += count / total;
  return shares;
}

function at(bearingDeg, radius) {
  const angle = (bearingDeg * Math.PI) / 180;
  return [(radius * Math.sin(angle)).toFixed(1), (-radius * Math.cos(angle)).toFixed(1)];
}

function wedge(sector, radius, rank) {
  const [from, to] = [-0.45, 0.45].map((side) => at((sector + side) * SECTOR_DEG, radius));
  return svg("path", {
    d: `M0,0 L${from} A${radius.toFixed(1)},${radius.toFixed(1)} 0 0 1 ${to}Z`,
    "data-colour": `speed-${rank}`,
  });
}

function dial() {
  const tick = (_, sector) =>
    svg("path", { d: `M${at(sector * SECTOR_DEG, RADIUS)} L${at(sector * SECTOR_DEG, sector % 4 ? RADIUS - 5 : 0)}` });
  const letter = (text, quarter) => {
    const [x, y] = at(90 * quarter, RADIUS + 11);
    return svg("text", { x, y }, text);
  };
  return svg(
    "g",
    { class: "dial" },
    svg("circle", { r: RADIUS }),
    svg("circle", { r: RADIUS / 2 }),
    POINTS.map(tick),
    [..."NESW"].map(letter),
  );
}
