// Turns samples that arrive in bursts, at any speed, into a position that moves evenly.
//
// The playhead follows the latest straight line that none of the recent arrivals was late for.
// So it trails a steady sensor by a few hundredths of a second, and a bursty one by one burst.

const MEMORY_S = 5;
const MARGIN_S = 0.06;
const EASING_S = 0.7;
const JUMP_BEYOND_S = 3;
// A measured speed this close to real time is taken for real time.
const REAL_TIME_TOLERANCE = 0.15;

export class Playhead {
  constructor(fs) {
    this.fs = fs;
    this.speed = 1;
    this.arrivals = [];
    this.arrivedAt = -Infinity;
    this.end = this.position = this.movedAt = null;
  }

  /** Samples up to `end` are here at `now`, in seconds. */
  arrive(end, now) {
    // The first delivery, and the first after a stall, is history and says nothing of the pace.
    if (now - this.arrivedAt > JUMP_BEYOND_S) this.arrivals = [];
    else this.arrivals.push({ time: now, from: this.end, to: end });
    [this.end, this.arrivedAt] = [end, now];
    const { arrivals } = this;
    while (arrivals.length > 2 && arrivals[0].time < now - MEMORY_S) arrivals.shift();
    const elapsed = arrivals.length ? now - arrivals[0].time : 0;
    if (elapsed > 1) {
      const speed = (end - arrivals[0].to) / elapsed / this.fs;
      this.speed = Math.abs(speed - 1) < REAL_TIME_TOLERANCE ? 1 : speed;
    }
  }

  /** The position to draw up to at `now`. It never goes back, nor past what has arrived. */
  advance(now) {
    if (this.end === null) return 0;
    const rate = this.speed * this.fs;
    let target = this.end;
    for (const { time, from } of this.arrivals) {
      target = Math.min(target, from + (now - time - MARGIN_S) * rate);
    }
    this.position ??= target;
    const elapsed = Math.max(0, now - (this.movedAt ?? now));
    const coasted = this.position + elapsed * rate;
    const behind = target - coasted;
    const pull = behind > JUMP_BEYOND_S * rate ? 1 : Math.min(1, elapsed / EASING_S);
    this.position = Math.min(this.end, Math.max(this.position, coasted + behind * pull));
    this.movedAt = now;
    return this.position;
  }
}
