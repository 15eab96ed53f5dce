"""Slow, obvious versions of the methods, written from their definitions in docs/methods.md."""

import numpy as np


def running(extreme, x, reach):
    reaches = np.broadcast_to(reach, len(x))
    return np.array(
        [
            np.nan if np.isnan(x[n]) else extreme(x[max(0, n - r) : n + r + 1])
            for n, r in enumerate(reaches)
        ]
    )


def stage(x, reach):
    def opening(x):
        return running(np.nanmax, running(np.nanmin, x, reach), reach)

    def closing(x):
        return running(np.nanmin, running(np.nanmax, x, reach), reach)

    return (closing(opening(x)) + opening(closing(x))) / 2


def ascending_tracer(x, hold):
    """The tracer, and each low point from which it went on to trail, with its inverting point."""
    traced, inversions = x.copy(), []
    n = 1
    while n < len(x):
        if x[n] > x[n - 1]:
            low = n - 1
            while n < len(x) and x[n] > x[max(low, n - hold)]:
                traced[n] = x[max(low, n - hold)]
                n += 1
            if n - low > hold:
                inversions.append((low, n))
        n += 1
    return traced, inversions


def peak_values(d, hold, limit):
    values = np.where(np.isnan(d), np.nan, 0)
    for peak, inverting_point in ascending_tracer(-d, hold)[1]:
        known = d[peak + hold + 1 : min(inverting_point, peak + limit) + 1]
        known = known[~np.isnan(known)]
        if len(known):
            values[peak] = d[peak] - known[-1]
    return values


def nlms(x, fs, gap, step, guarded):
    order, span = round(0.2 * fs), round(5 * fs)
    past, weights, errors = [0.0] * (order + gap), np.zeros(order), []
    offset = power = usual = 0.0
    for n, sample in enumerate(x):
        memory = min(n + 1, span)
        offset += (sample - offset) / memory
        past.append(sample - offset)
        power += (past[-1] ** 2 - power) / memory
        taps = np.array(past[-gap - order : -gap])
        error = past[-1] - weights @ taps
        errors.append(error)
        if guarded:
            usual += (abs(error) - usual) / memory
            error, weights = np.clip(error, -usual, usual), weights * (1 - 0.05 * step)
        weights = weights + step * error * taps / (order * power + taps @ taps + 1e-60)
    return np.array(errors)


def low_pass(x, fs, cutoff_hz):
    reach = round(1.5 * fs / cutoff_hz)
    taps = np.sinc(2 * cutoff_hz * np.arange(-reach, reach + 1) / fs) * np.hamming(2 * reach + 1)
    return np.convolve(x, taps / taps.sum(), "same")


def peaks(heights, fs, floor=0.1):
    """Local maxima, keeping the larger of two within 200 ms."""
    kept = []
    for n in range(1, len(heights) - 1):
        if heights[n - 1] < heights[n] >= heights[n + 1] and heights[n] > floor:
            if not kept or n - kept[-1] >= round(0.2 * fs):
                kept.append(n)
            elif heights[n] > heights[kept[-1]]:
                kept[-1] = n
    return np.array(kept)


def _known_at(times, time, fs):
    """The peaks that a rule sees when it judges one: in the first 2 s, later ones too."""
    return times[times <= max(time, times[0] + 1.8 * fs)]


def near_the_largest(heights, fs):
    times = peaks(heights, fs)
    return [
        time
        for time in times
        for known in [_known_at(times, time, fs)]
        if heights[time] >= 0.35 * heights[known[known > time - 8 * fs]].max()
    ]


def over_the_threshold(heights, fs):
    times = peaks(heights, fs)
    amplitude, interval = heights[_known_at(times, 0, fs)].max(), fs
    beats = []
    for time in times:
        since = time - (beats[-1] if beats else times[0])
        t_wave = (0.5 + 2.5 * (0.36 - since / fs)) * min(
            heights[beats[-1]] if beats else 0, amplitude
        )
        decayed = amplitude / 2 ** (max(since - 1.5 * interval, 0) / fs)
        if (since < 0.36 * fs and heights[time] < t_wave) or heights[time] < 0.3 * decayed:
            continue
        if heights[time] < 0.3 * amplitude:
            amplitude = decayed
        if since:
            interval += (min(since, 2 * interval) - interval) / 6
        beats.append(time)
        if len(beats) % 6 == 0:
            amplitude = np.median(heights[beats[-6:]])
    return beats


def form_factor(segment):
    x, slope, curve = segment[2:], np.diff(segment)[1:], np.diff(segment, 2)
    return (curve.std() / slope.std()) / (slope.std() / x.std())


def half_sample_mode(values):
    values = np.sort(values)
    while len(values) > 2:
        half = (len(values) + 1) // 2
        values = min((values[i : i + half] for i in range(len(values) - half + 1)), key=np.ptp)
    return values.mean()
