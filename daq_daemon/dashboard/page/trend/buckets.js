// One value in buckets of time: those that history gave, and after them those made of live results.

const GAP_SPACINGS = 2.5;

export class Buckets {
  /** Ascending, each with `time` (its middle), `count`, `mean`, `min`, `max` and `sigma`. None is empty. */
  rows;
  #output;
  #latestS;

  /** From the columns of a `trend` reply, which cover the time up to `untilS`. */
  constructor(output, { step_s, time = [], ...columns }, untilS = -Infinity) {
    const row = (middle, i) => {
      const [count, mean, min, max, sigma] = ["count", "mean", "min", "max", "sigma"].map((name) => columns[name][i]);
      return { time: middle, count, mean, min: min ?? mean, max: max ?? mean, sigma: sigma ?? 0 };
    };
    [this.#output, this.stepS, this.isSampled] = [output, step_s, Boolean(columns.sampled)];
    this.rows = time.map(row).filter(({ count }) => count > 0);
    // The last results before `untilS` may not have been stored yet, so live ones take over where the rows end.
    this.#latestS = Math.min(untilS, (this.rows.at(-1)?.time ?? -Infinity) + step_s / 2);
  }

  /** Adds those of some results, oldest first, that are later than all it holds. */
  extend(results) {
    for (const { time, valid, values, sigma } of results) {
      if (time <= this.#latestS) continue;
      const value = values[this.#output.name];
      if (valid && value !== undefined) this.#add(time, value, sigma[this.#output.name] ?? 0);
    }
    this.#latestS = Math.max(this.#latestS, results.at(-1)?.time ?? -Infinity);
  }

  #add(time, value, sigma) {
    const row = this.rows.at(-1);
    if (!row || time >= row.time + this.stepS / 2) {
      const middle = (Math.floor(time / this.stepS) + 0.5) * this.stepS;
      return this.rows.push({ time: middle, count: 1, mean: value, min: value, max: value, sigma });
    }
    row.count += 1;
    row.sigma = Math.sqrt(row.sigma ** 2 + (sigma ** 2 - row.sigma ** 2) / row.count);
    if (this.#output.circular) {
      const turn = ((value - row.mean + 540) % 360) - 180;
      row.min = row.max = row.mean = (row.mean + turn / row.count + 360) % 360;
    } else {
      row.mean += (value - row.mean) / row.count;
      [row.min, row.max] = [Math.min(row.min, value), Math.max(row.max, value)];
    }
  }

  between([start, end]) {
    return this.rows.filter(({ time }) => time > start - this.stepS && time < end + this.stepS);
  }

  /** The rows in a range, split wherever results that were due are missing. */
  unbroken(range) {
    const rows = this.between(range);
    const spacings = rows
      .slice(1)
      .map(({ time }, i) => time - rows[i].time)
      .sort((a, b) => a - b);
    const usualS = spacings.length > 2 ? spacings[(spacings.length - 1) >> 1] : this.stepS;
    const longestS = GAP_SPACINGS * usualS;
    const runs = [];
    rows.forEach((row, i) =>
      i > 0 && row.time - rows[i - 1].time <= longestS ? runs.at(-1).push(row) : runs.push([row]),
    );
    return runs;
  }
}
