// The newest part of a series, addressed by true position. NaN is a missing value.

export class Series {
  constructor(capacity) {
    this.ring = new Float64Array(Math.ceil(capacity));
    this.start = this.end = 0;
  }

  at(position) {
    const held = position >= this.start && position < this.end;
    return held ? this.ring[position % this.ring.length] : NaN;
  }

  /** Take `[start, base64 of little-endian doubles]`. What was skipped becomes a gap. */
  receive([start, encoded]) {
    const bytes = Uint8Array.from(atob(encoded), (character) => character.charCodeAt(0));
    const values = new Float64Array(bytes.buffer);
    const { ring } = this;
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
    for (let position = Math.floor(from); position < to; position++) {
      const value = this.at(position);
      if (value < low) low = value;
      if (value > high) high = value;
    }
    return low <= high ? { low, high } : null;
  }

  copy() {
    return Object.assign(new Series(0), this, { ring: this.ring.slice() });
  }
}
