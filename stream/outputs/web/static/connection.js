// The socket to the monitor. It reconnects for ever, and knows how old its last frame is.

// The server sends a frame at least each second.
const STALE_AFTER_S = 3;
// A socket can die without closing, when a phone changes network or wakes up.
const REOPEN_AFTER_S = 8;
const RETRY_MS = { first: 250, longest: 3000 };

export const seconds = () => performance.now() / 1000;

export class Connection {
  /** `receive(frame, first)` is told whether the frame is the first on a new socket. */
  constructor(receive) {
    this.receive = receive;
    this.heardAt = null;
    // Whether the monitor is there, and wants a token that this browser does not have.
    this.refused = false;
    this.retryMs = RETRY_MS.first;
    this.open();
  }

  get isLive() {
    return this.greeted && seconds() - this.heardAt < STALE_AFTER_S;
  }

  open() {
    const address = new URL("ws", location.href);
    address.protocol = address.protocol.replace("http", "ws");
    this.socket = new WebSocket(address);
    this.greeted = false;
    this.wish = null;
    this.socket.onmessage = ({ data }) => {
      const first = !this.greeted;
      Object.assign(this, {
        greeted: true,
        refused: false,
        heardAt: seconds(),
        retryMs: RETRY_MS.first,
      });
      this.expectFrame();
      this.receive(JSON.parse(data), first);
    };
    this.socket.onclose = () => this.retry();
    this.expectFrame();
  }

  expectFrame() {
    clearTimeout(this.watchdog);
    this.watchdog = setTimeout(() => this.retry(), REOPEN_AFTER_S * 1000);
  }

  retry() {
    clearTimeout(this.watchdog);
    this.socket.onmessage = this.socket.onclose = null;
    this.socket.close();
    if (!this.greeted) this.askWhy();
    this.greeted = false;
    setTimeout(() => this.open(), this.retryMs);
    this.retryMs = Math.min(2 * this.retryMs, RETRY_MS.longest);
  }

  /** A failed socket does not tell its status code. */
  async askWhy() {
    const request = { method: "HEAD", signal: AbortSignal.timeout(RETRY_MS.longest) };
    const response = await fetch("./", request).catch(() => null);
    this.refused = response?.status === 401;
  }

  /** Ask for the waveform of these beds, and of no others. */
  show(focus, tiles) {
    const wish = JSON.stringify({ focus, tiles });
    if (this.greeted && wish !== this.wish) this.socket.send((this.wish = wish));
  }
}
