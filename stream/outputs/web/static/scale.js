// Chooses the gain and the centre line of a trace, and changes them as seldom as it can.

// Long enough to hold a beat at 30 bpm.
const WINDOW_S = 2;
const WINDOWS = 5;
const REFIT_EVERY_S = 0.5;
// The share of a row's height that a typical beat should take, and may take before a change.
const FILL = { wanted: 0.75, least: 0.28, most: 0.95 };
// In mm/mV. The automatic gain stops early, so that a flat line never looks like a rhythm.
const GAINS = { least: 1.25, standard: 10, mostAutomatic: 20, most: 80 };

const quantile = (values, share) =>
  values.sort((one, other) => one - other)[Math.floor(share * (values.length - 1) + 0.5)];

export class Scale {
  constructor(calibrated) {
    this.calibrated = calibrated;
    // Millimetres for each mV, or for each of the device's own units.
    this.gain = GAINS.standard;
    this.automatic = true;
    this.fittedToBeats = false;
    this.recentre();
  }

  get text() {
    if (this.calibrated) return `${this.gain} mm/mV`;
    return `uncalibrated, ${Number((5 / this.gain).toPrecision(2))} units a square`;
  }

  /** Forget the centre line, because another trace is about to be drawn. */
  recentre() {
    this.centre = this.wantedCentre = null;
    this.fittedAt = -Infinity;
  }

  multiply(factor) {
    this.automatic = false;
    this.gain *= factor;
    if (this.calibrated) this.gain = Math.min(GAINS.most, Math.max(GAINS.least, this.gain));
  }

  /** Call before each drawing of `scene` in rows that are `rowMm` high. */
  follow(scene, rowMm, now) {
    if (now - this.fittedAt > REFIT_EVERY_S || this.wantedCentre === null) {
      this.fittedAt = now;
      this.fit(scene, rowMm);
    }
    const offset = this.wantedCentre - this.centre;
    const offsetMm = Math.abs(offset) * this.gain;
    const glide = offsetMm > 0.05 && offsetMm < rowMm;
    this.centre = glide ? this.centre + 0.12 * offset : this.wantedCentre;
  }

  /** For a drawing that is not repeated, and so cannot glide. */
  settle(scene, rowMm) {
    this.fit(scene, rowMm);
    this.centre = this.wantedCentre;
  }

  /** A sweep is fitted to the seconds before its `head`, and a strip to its whole `span`. */
  fit({ series, fs, head, beats, span }, rowMm) {
    const size = WINDOW_S * fs;
    const stride = span
      ? Math.max(0, Math.min(span, series.end - head + span) - size) / (WINDOWS - 1)
      : size;
    head = Math.min(head, series.end);
    const ranges = Array.from({ length: WINDOWS }, (_, back) =>
      series.range(head - back * stride - size, head - back * stride),
    ).filter(Boolean);
    if (!ranges.length) return;
    const beating = beats.some(([sample]) => sample > head - (span ?? size));
    const height = quantile(
      ranges.map(({ low, high }) => high - low),
      0.6,
    );
    if (this.automatic && height > 0) this.fitGain(height, rowMm, beating);

    const middles = ranges.slice(0, span ? WINDOWS : 3).map(({ low, high }) => (low + high) / 2);
    const newest = middles[0];
    const awayMm = (centre) => Math.abs(centre - this.wantedCentre) * this.gain;
    const middle = !span && awayMm(newest) > rowMm / 2 ? newest : quantile(middles, 0.5);
    if (this.wantedCentre === null) this.centre = this.wantedCentre = middle;
    else if (awayMm(middle) > 0.14 * rowMm) this.wantedCentre = middle;
  }

  fitGain(height, rowMm, beating) {
    const fill = (height * this.gain) / rowMm;
    // Once beats have set the gain, only beats may raise it: else asystole would grow into noise.
    const tooSmall = fill < FILL.least && (beating || !this.fittedToBeats);
    if (tooSmall || fill > FILL.most || !this.fittedToBeats) {
      this.gain *= 2 ** Math.floor(Math.log2(FILL.wanted / fill));
      if (this.calibrated) {
        this.gain = Math.min(GAINS.mostAutomatic, Math.max(GAINS.least, this.gain));
      }
    }
    this.fittedToBeats ||= beating;
  }
}
