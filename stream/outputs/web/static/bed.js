// What the page knows of one stream.

import { Clock } from "./clock.js";
import { Playhead } from "./playhead.js";
import { Series } from "./series.js";

const WAVEFORM_S = { tile: 36, inFull: 600 };
const TREND_S = 3600;
const ENDED_ALARMS = 100;

export const byUrgency = (one, other) => one.rank - other.rank;

export class Bed {
  constructor({ bed, run, name, fs, calibrated, description, replay }) {
    Object.assign(this, { number: bed, run, name, fs, calibrated, description, replay });
    this.summary = {};
    this.vitals = this.template = null;
    this.counts = {};
    // Newest first.
    this.episodes = [];
    this.marks = [];
    this.forgetSeries();
  }

  /** Free what is only needed while the stream is on the screen as a `tile`, or `inFull`. */
  forgetSeries(role = null) {
    this.role = role;
    this.series = {};
    this.playheads = {};
    this.beats = [];
  }

  get isLive() {
    return this.summary.state === "connected";
  }

  get oldest() {
    return this.summary.oldest;
  }

  /** The sample after the newest of a trace. */
  end(trace) {
    return this.series[trace]?.end ?? this.summary.end;
  }

  get clock() {
    const { sample = this.summary.end, time = Date.now(), link } = this.vitals ?? {};
    return Clock.local(link?.true_fs ?? this.fs, sample, new Date(time));
  }

  /** Those that no other covers, the most urgent first. A stream that has ended has none. */
  get activeAlarms() {
    if (this.summary.state === "ended") return [];
    return this.episodes.filter(({ end, covered }) => end === null && !covered).sort(byUrgency);
  }

  /** The episodes, without those that were only ever another name for a worse one. */
  get history() {
    return this.episodes.filter(({ led, end, covered }) => led || (end === null && !covered));
  }

  noteAlarm(episode) {
    this.episodes = [episode, ...this.episodes.filter(({ number }) => number !== episode.number)]
      .sort((one, other) => other.number - one.number)
      .filter(({ end }, index) => end === null || index < ENDED_ALARMS);
  }

  update(update, now) {
    const kept = WAVEFORM_S[this.role] * this.fs;
    for (const name of ["raw", "clean"]) {
      if (!update[name]) continue;
      const series = (this.series[name] ??= new Series(kept));
      series.receive(update[name]);
      (this.playheads[name] ??= new Playhead(this.fs)).arrive(series.end, now);
    }
    if (update.trend) (this.series.trend ??= new Series(TREND_S)).receive(update.trend);
    if (update.beats?.length) {
      const [first] = update.beats[0];
      const oldest = update.beats.at(-1)[0] - kept;
      const earlier = this.beats.filter(([sample]) => sample > oldest && sample < first);
      this.beats = earlier.concat(update.beats);
    }
    for (const name of ["vitals", "template", "counts", "marks"]) {
      this[name] = update[name] ?? this[name];
    }
    if (update.vitals) {
      const { hr_bpm, quality } = update.vitals;
      Object.assign(this.summary, { hr_bpm, quality });
    }
  }

  /** What a sweep needs to draw the `raw` or `clean` trace at `now`. Null until it has arrived. */
  scene(trace, now) {
    const series = this.series[trace];
    if (!series) return null;
    const { fs, beats, episodes } = this;
    return { series, fs, beats, episodes, head: this.playheads[trace].advance(now) };
  }
}
