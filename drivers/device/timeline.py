"""Lays a device's runs of samples on one unbroken timeline, with NaN for whatever is missing.

Two witnesses say how much is missing: the device's counter, which is exact but wraps and restarts,
and the host's clock, which cannot at first tell lost samples from delayed ones. So after a pause
the new samples are held until any backlog has drained. No I/O; the caller supplies the time.
"""

from collections import deque

import numpy as np

from drivers.device.clock import DeviceClock
from drivers.protocols.base import Run
from drivers.source import Block, Link

TICK_S = 0.5
# After this much silence NaN is given out. It trails the clock, so as never to overshoot a gap.
PATIENCE_S = 2.0
TRAIL_S = 1.0
MAX_BATCH_S = 5.0
# Samples this late are still on time.
TOLERANCE_S = 0.2
CLOSE_S = 0.05
# A backlog has drained once it has not gained on the clock for this long.
SETTLE_S = 0.3
# The longest loss believed on the counter's word alone: in real time, and faster than that.
BELIEVED_LOSS_S = 10.0
BELIEVED_FAST_LOSS_S = 600.0
MAX_WRAP_LOSS_S = 2.0
MAX_REPEAT_S = 5.0
# Samples that wait longer than this for their reader become a gap.
MAX_QUEUED_S = 600.0
# When the wall clock leaps and the system reports no sleep, it may have been set, or a virtual
# machine paused. It was set if the device's counter runs on unbroken for this long, or if the leap
# is as large as when a board without a clock first hears the date.
LEAP_DOUBT_S = 5.0
MAX_DOUBTFUL_SLEEP_S = 86_400.0


class Timeline:
    def __init__(self, clock: DeviceClock, link: Link, now: float, *, scale: float, wrap: int):
        self.clock = clock
        self._link = link
        self._scale = scale
        self._wrap = wrap
        # An int stands for that many missing samples.
        self._queue: deque[Block | int] = deque()
        self._queued = 0
        self._position = 0
        self._expected: int | None = None
        self._last_arrival = now
        # How much signal the device sends at a time. One large delivery may be a backlog.
        self._batch_s, self._last_batch_s = 0.0, MAX_BATCH_S
        self._interrupted = False
        self._quiet_s = 0.0
        self._leapt_at: float | None = None
        # NaN given out since the last arrival.
        self._filled = 0
        self._held: list[Run] = []
        self._held_span = 0
        self._held_late_s = self._held_arrival = 0.0
        self._gained_at = self._late_at_gain_s = 0.0

    @property
    def queued_s(self) -> float:
        return self._queued / self.clock.true_fs

    @property
    def has_blocks(self) -> bool:
        return bool(self._queue)

    @property
    def has_samples_next(self) -> bool:
        return bool(self._queue) and type(self._queue[0]) is Block

    def take(self) -> Block | None:
        if not self._queue:
            return None
        item = self._queue.popleft()
        if isinstance(item, Block):
            self._queued -= len(item.samples)
            return item
        return Block.gap(item)

    def expect_rate(self, fs: float) -> None:
        self.clock.expect(fs, self._position)

    def interrupt(self) -> None:
        """The link broke, so only a counter can show that the next samples follow the last."""
        if self._held:
            self._release()
        self._interrupted = True

    def add(self, runs: list[Run], now: float) -> None:
        """Take the runs, at least one, that arrived together."""
        self._quiet_s = -TICK_S
        if self.clock.leap_s():
            expected = [self._expected, *map(_end_of, runs)]
            self._explain_leap(now, unbroken=set(map(self._jump, runs, expected)) == {0})
        if self._held:
            self._hold(runs, now)
            return
        span = len(runs[0].counts)
        if len(runs) > 1:
            span += self._span(runs[1:], runs[0])
        if not self._position and not self._filled:
            self.clock.set(span, now)
            self._last_arrival = self.clock.time_of(0)
        elapsed_s, span_s = now - self._last_arrival, span / self.clock.true_fs
        late_s = elapsed_s - span_s
        if late_s > CLOSE_S and self._may_be_backlog(runs[0], late_s):
            self._held, self._held_span = runs, span
            self._held_late_s = self._late_at_gain_s = late_s
            self._gained_at = self._held_arrival = now
        else:
            batch_s = min(elapsed_s, span_s, MAX_BATCH_S)
            self._batch_s, self._last_batch_s = min(batch_s, self._last_batch_s), batch_s
            self._place(runs, late_s, now)

    def tick(self, now: float) -> None:
        """Call every TICK_S. Silence is counted in ticks, so a stalled caller is not silence."""
        self._quiet_s += TICK_S
        if self._quiet_s >= PATIENCE_S + self._batch_s and self.clock.leap_s():
            self._explain_leap(now, unbroken=False)
        if self._held:
            if self._quiet_s > 0:
                self._release()
        elif self._quiet_s >= PATIENCE_S + self._batch_s and not self._queued:
            silent_s = now - self._last_arrival - TRAIL_S - self._batch_s
            due = round(silent_s * self.clock.true_fs) - self._filled
            if due > 0:
                self._filled += due
                self._queue_gap(due)

    def _explain_leap(self, now: float, *, unbroken: bool) -> None:
        """The monotonic clock stands still in sleep, so all that came before is moved back."""
        slept_s, leap_s = self.clock.slept_s(), self.clock.leap_s()
        if not slept_s and leap_s <= MAX_DOUBTFUL_SLEEP_S:
            if self._leapt_at is None:
                self._leapt_at = now
            if self._was_away or not unbroken:
                slept_s = leap_s
            elif now < self._leapt_at + LEAP_DOUBT_S:
                return
        self._leapt_at = None
        if slept_s:
            self.interrupt()
            self._last_arrival -= slept_s
        self.clock.settle_leap(slept_s)

    @property
    def _was_away(self) -> bool:
        return self._filled > 0 or self._interrupted

    def _jump(self, run: Run, expected: int | None) -> int | None:
        if run.position is None or expected is None:
            return None
        return (run.position - expected) % self._wrap

    def _span(self, runs: list[Run], previous: Run) -> int:
        """The samples from the end of `previous` to the end of `runs`, lost ones included."""
        span = 0
        for run in runs:
            jump = self._jump(run, _end_of(previous)) or 0
            span += len(run.counts) + jump * (jump < BELIEVED_FAST_LOSS_S * self.clock.true_fs)
            previous = run
        return span

    def _may_be_backlog(self, run: Run, late_s: float) -> bool:
        """Whether the run is later than its counter explains, where that could mean a loss."""
        fs = self.clock.true_fs
        jump = self._jump(run, self._expected)
        unexplained = late_s * fs - (jump or 0)
        if (jump is None or self._was_away) and unexplained > TOLERANCE_S * fs:
            return True
        # From half a wrap on, the delay would be taken for the loss of a whole one.
        return unexplained > 0.4 * self._wrap

    def _hold(self, runs: list[Run], now: float) -> None:
        self._held_span += self._span(runs, self._held[-1])
        self._held += runs
        self._held_arrival = now
        late_s = now - self._last_arrival - self._held_span / self.clock.true_fs
        if late_s < self._late_at_gain_s - CLOSE_S:
            self._gained_at, self._late_at_gain_s = now, late_s
        self._held_late_s = min(self._held_late_s, late_s)
        if now - self._gained_at > SETTLE_S or not self._may_be_backlog(self._held[0], late_s):
            self._release()

    def _release(self) -> None:
        runs, self._held = self._held, []
        self._place(runs, self._held_late_s, self._held_arrival)

    def _place(self, runs: list[Run], late_s: float, now: float) -> None:
        late = late_s * self.clock.true_fs
        for run in runs:
            follows = run.position is not None and run.position == self._expected
            if not follows or self._filled or late_s > TOLERANCE_S:
                if not self._drop_repeats(run, late):
                    continue
                self._close_gap(self._missing_before(run, late))
            self._queue_run(run, now)
            self._expected = _end_of(run)
            self._last_arrival, self._interrupted, late = now, False, 0.0
        last = runs[-1]
        # Lines that say "leads off" are shorter, and come faster.
        if last.position is not None or not last.lead_off:
            self.clock.observe(self._position, now)

    def _drop_repeats(self, run: Run, late: float) -> bool:
        """Cut what a gateway sent twice. False if nothing is left."""
        jump = self._jump(run, self._expected)
        if jump and run.position is not None and not _may_have_restarted(run, late):
            repeated = self._wrap - jump
            if repeated <= MAX_REPEAT_S * self.clock.true_fs < jump:
                del run.counts[:repeated]
                run.position += repeated
        return bool(run.counts)

    def _missing_before(self, run: Run, late: float) -> int:
        fs = self.clock.true_fs
        jump = self._jump(run, self._expected)
        if jump is None:
            if late > (CLOSE_S if run.damaged else TOLERANCE_S) * fs:
                return round(late)
            return min(run.damaged, round(CLOSE_S * fs)) or int(self._interrupted)
        wraps = max(round((late - jump) / self._wrap), 0)
        counted = jump + wraps * self._wrap
        if abs(counted - late) <= (CLOSE_S if jump and not run.position else TOLERANCE_S) * fs:
            return counted
        in_real_time = abs(self._ahead_s(self._last_arrival)) < 1
        believable = jump <= (BELIEVED_LOSS_S if in_real_time else BELIEVED_FAST_LOSS_S) * fs
        # A counter that does not cover an absence stood still with the device, or restarted.
        stood_still = self._was_away and jump < late
        # A restart takes time, so a short loss that ends near zero is only the counter's wrap.
        conspicuous = late > TOLERANCE_S * fs or jump > MAX_WRAP_LOSS_S * fs
        restarted = jump and conspicuous and _may_have_restarted(run, late)
        if believable and not (wraps or stood_still or restarted):
            return jump
        return max(round(late), 1)

    def _ahead_s(self, now: float) -> float:
        return self.clock.time_of(self._position) - now

    def _close_gap(self, missing: int) -> None:
        self._position += missing
        if missing > self._filled:
            self._queue_gap(missing - self._filled)
        elif missing < self._filled:
            self.clock.pad(self._position, self._filled - missing)
        self._filled = 0

    def _queue_run(self, run: Run, now: float) -> None:
        size = len(run.counts)
        if run.lead_off and run.position is None and (ahead_s := self._ahead_s(now)) < 1:
            size = min(size, max(round((CLOSE_S - ahead_s) * self.clock.true_fs), 0))
        self._position += size
        if self._queued > MAX_QUEUED_S * self.clock.true_fs:
            self._queue_gap(size)
        elif size:
            samples = (
                np.full(size, np.nan) if run.lead_off else np.fromiter(run.counts, float, size)
            )
            samples *= self._scale
            self._queue.append(Block(samples, run.lead_off))
            self._queued += size

    def _queue_gap(self, size: int) -> None:
        self._link.lost_samples += size
        if self._queue and isinstance(last := self._queue[-1], int):
            self._queue[-1] = last + size
        elif size:
            self._queue.append(size)


def _end_of(run: Run) -> int | None:
    return None if run.position is None else run.position + len(run.counts)


def _may_have_restarted(run: Run, late: float) -> bool:
    """Whether the device could have counted this far from power-on during the pause."""
    return run.position is not None and run.position <= max(late, 1)
