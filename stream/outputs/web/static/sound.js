// Alarm tones. Browsers allow sound only after a click, so it starts switched off.

import { byId, onToggle, setText } from "./dom.js";

const TONES = {
  critical: { hertz: 880, pulsesAt: [0, 0.18, 0.36, 0.8, 0.98], everyS: 3 },
  warning: { hertz: 660, pulsesAt: [0, 0.3, 0.6], everyS: 8 },
  technical: { hertz: 440, pulsesAt: [0, 0.35], everyS: 15 },
};
const PULSE_S = 0.15;

export class Sound {
  constructor() {
    this.audio = this.sounding = null;
    this.dueAt = 0;
    onToggle(byId("sound"), (on) => {
      this.audio?.close();
      this.audio = on ? new AudioContext() : null;
      this.sounding = null;
      setText(byId("sound"), on ? "Sound on" : "Sound off");
      if (on) this.beep(TONES.warning.hertz, 0);
    });
  }

  /** Call often, with the level of the most urgent alarm if there is one. */
  keepUp(level, now) {
    if (this.audio && level && (level !== this.sounding || now >= this.dueAt)) {
      const { hertz, pulsesAt, everyS } = TONES[level];
      for (const delay of pulsesAt) this.beep(hertz, delay);
      this.dueAt = now + everyS;
    }
    this.sounding = level;
  }

  beep(frequency, delay) {
    const start = this.audio.currentTime + delay;
    const tone = new OscillatorNode(this.audio, { frequency, type: "triangle" });
    const volume = new GainNode(this.audio, { gain: 0 });
    volume.gain.setTargetAtTime(0.3, start, 0.005);
    volume.gain.setTargetAtTime(0, start + 0.7 * PULSE_S, 0.01);
    tone.connect(volume).connect(this.audio.destination);
    tone.start(start);
    tone.stop(start + PULSE_S);
  }
}
