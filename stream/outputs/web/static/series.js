// The newest part of a series, addressed by true position. NaN is a missing value.

/** Little-endian numbers of one `Kind` from base64. */
export function decode(encoded, Kind) {
  const text = atob(encoded);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Kind(bytes.buffer);
}

export class Series {
  constructor(capacity) {
    this.ring = new Float64Array(Math.ceil(capacity));
    this.start = this.end = this.resumed = 0;
    // The positions that each value stands for.
    this.step = 1;
  }

  /** A series that does not grow. `start` is a multiple of `step`. */
  static of(values, start, step, offset) {
    const series = new Series(values.length);
    values.forEach((value, index) => {
      series.ring[(start / step + index) % values.length] = value + offset;
    });
    return Object.assign(series, { start, step, end: start + values.length * step });
  }

  /** From here on it is held, and nothing was skipped. */
  get unbroken() {
    return Math.max(this.start, this.resumed);
  }

  at(position) {
    const held = position >= this.start && position < this.end;
    return held ? this.ring[Math.floor(position / this.step) % this.ring.length] : NaN;
  }

  /** Take `[start, base64 of doubles]`. What was skipped becomes a gap. */
  receive([start, encoded]) {
    const values = decode(encoded, Float64Array);
    const { ring } = this;
    if (start > this.end) this.resumed = start;
    if (this.end === this.start || start - this.end >= ring.length) this.start = this.end = start;
    for (let position = this.end; position < start; position++) ring[position % ring.length] = NaN;
    values.forEach((value, index) => {
      ring[(start + index) % ring.length] = Number.isFinite(value) ? value : NaN;
    });
    this.end = start + values.length;
    this.start = Math.max(Math.min(this.start, start), this.end - ring.length);
  }

  /** The lowest and highest value from one position up to another, or null if all are missing. */
  range(from, to) {
    let [low, high] = [Infinity, -Infinity];
    for (let position = Math.floor(from); position < to; position += this.step) {
      const value = this.at(position);
      if (value < low) low = value;
      if (value > high) high = value;
    }
    return low <= high ? { low, high } : null;
  }
}
