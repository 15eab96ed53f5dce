// The time of each sample, as a person reads it.

const DAY_S = 86400;
const two = (number) => String(Math.floor(number)).padStart(2, "0");

export class Clock {
  /** Sample 0 is `origin` seconds after a midnight. Without an origin, time counts from 0:00:00. */
  constructor(fs, origin = null) {
    Object.assign(this, { fs, origin });
  }

  /** The clock of this browser, on which `sample` fell at `date`. */
  static local(fs, sample, date) {
    return new Clock(fs, date.getTime() / 1000 - 60 * date.getTimezoneOffset() - sample / fs);
  }

  text(sample) {
    // A tick must not be rounded down to the second before.
    const seconds = (this.origin ?? 0) + sample / this.fs + 1e-4;
    const hours = this.origin === null ? Math.floor(seconds / 3600) : two((seconds % DAY_S) / 3600);
    return `${hours}:${two((seconds % 3600) / 60)}:${two(seconds % 60)}`;
  }

  /** The samples between two others at which the time is a multiple of `every` seconds. */
  *ticks(from, to, every) {
    const phase = (this.origin ?? 0) % every;
    for (let count = Math.ceil((phase + from / this.fs) / every); ; count++) {
      const sample = (count * every - phase) * this.fs;
      if (!(sample < to)) return;
      yield sample;
    }
  }
}
