// Fetches the stretch of a trace that is on the screen, with some to spare on each side.

import { ask } from "./requests.js";
import { decode, Series } from "./series.js";

const RETRY_MS = 2000;
const LONG_S = 120;

export class Excerpts {
  /** `query` goes with each request. `arrived` is called when there is more to draw. */
  constructor(query, arrived = () => {}) {
    Object.assign(this, { query, arrived, held: null, busy: false, edition: 0 });
  }

  /** Fetch again, since the beats have changed. */
  renew() {
    this.edition++;
  }

  /** `{ series, beats, complete }` for a strip, as far as it is here, or null. */
  get(trace, { from, to, span, step, fs }, end) {
    const { held } = this;
    const same =
      held?.trace === trace && held.series.step === step && held.edition === this.edition;
    // A live stream's end moves, and is worth a request only once a second.
    const covers = (spare) =>
      same &&
      held.series.start <= Math.max(0, from - spare) &&
      held.series.end >= Math.min(end - fs, to + spare);
    // Nothing is spared of a long stretch, which would be slow to come.
    const spare = span > LONG_S * fs ? 0 : span / 2;
    if (!covers(spare / 4) && !this.busy) {
      const start = Math.floor(Math.max(0, from - spare) / (2 * step)) * 2 * step;
      this.fetch({ trace, start, stop: Math.max(start + step, Math.ceil(to + spare)), step });
    }
    return held?.trace === trace ? { ...held, complete: covers(0) } : null;
  }

  async fetch(wish) {
    this.busy = true;
    const { edition } = this;
    try {
      const { start, step, offset, values, beats } = await ask("excerpt", {
        ...this.query,
        ...wish,
      });
      const series = Series.of(decode(values, Float32Array), start, step, offset);
      this.held = { trace: wish.trace, edition, series, beats };
    } catch {
      await new Promise((done) => setTimeout(done, RETRY_MS));
    }
    this.busy = false;
    this.arrived();
  }
}
