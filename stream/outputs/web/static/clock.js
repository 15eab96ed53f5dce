// The time of each sample, as a person reads it.

const DAY_S = 86400;

export class Clock {
  /** At sample 0 it reads `origin` seconds after 1970. Without one, time counts from the start. */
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
    const text = new Date(1000 * (seconds % DAY_S)).toISOString().slice(11, 19);
    if (this.origin !== null) return text;
    // The plus sign keeps it from passing for a time of day.
    const hours = Math.floor(seconds / 3600);
    return hours ? `+${hours}${text.slice(2)}` : `+${text.slice(3).replace(/^0/, "")}`;
  }

  date(sample) {
    return new Date(1000 * (this.origin + sample / this.fs)).toISOString().slice(0, 10);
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
