"""Kernels on the readings filed so far: `log` is the pair of ENTRY rows, one a channel, and their counts."""

import math

import numpy as np

from rigsense.numerics.affine import Span
from rigsense.numerics.jit import inner
from rigsense.numerics.records import EPS, Record
from rigsense.observers.polytope.layout import COUNT, ISSUED, NEVER

Log = tuple[np.ndarray, np.ndarray]


@inner
def first_from(log: Log, channel: int, time: int) -> int:
    """The index of the first entry that starts at or after `time`. Recent times are found soonest."""
    entries, counts = log
    high, stride = counts[channel, COUNT], 1
    low = high - 1
    while low >= 0 and entries[channel, low].start >= time:
        high, low, stride = low, low - stride, 2 * stride
    low = max(low, -1)
    while high - low > 1:
        between = (low + high) // 2
        if entries[channel, between].start >= time:
            high = between
        else:
            low = between
    return high


@inner
def _insert(log: Log, channel: int, start: int, end: int, value: float) -> int:
    entries, counts = log
    at = first_from(log, channel, start + 1)
    for i in range(counts[channel, COUNT], at, -1):
        entries[channel, i] = entries[channel, i - 1]
    entry = entries[channel, at]
    entry.start, entry.end, entry.serial, entry.value = start, end, counts[channel, ISSUED], value
    counts[channel, COUNT] += 1
    counts[channel, ISSUED] += 1
    return at


@inner
def _first_affected(p: Record, log: Log, channel: int, at: int) -> int:
    """The first step that a new entry tells something about."""
    entry = log[0][channel, at]
    if channel >= p.inputs:
        return entry.start // p.step
    before = log[0][channel, max(at - 1, 0)]
    if p.hold[channel]:
        repeat = at > 0 and before.value == entry.value and not p.manual[channel]
        return NEVER if repeat else -(-entry.start // p.step)
    if at > 0 and entry.start - before.start <= p.gap[channel]:
        return before.start // p.step + 1
    return -(-entry.start // p.step)


@inner
def file_readings(p: Record, track: Record, log: Log, readings: np.ndarray, now: int) -> int:
    """Files the readings of steps up to `now`, from the track's cursor on. Returns the first step affected.

    If that changes what an input held, the track may not put off working it out again.
    """
    first = NEVER
    while track.cursor < len(readings) and readings[track.cursor].step <= now:
        reading = readings[track.cursor]
        track.cursor += 1
        channel, start, end = reading.channel, reading.start, reading.end
        if not 0 <= channel < p.inputs + p.sensors:
            continue
        if channel >= p.inputs:
            start, end = start - p.delay[channel - p.inputs, 1], end - p.delay[channel - p.inputs, 0]
            if start < 0 or not abs(reading.value) < math.inf:
                continue
        held = channel < p.inputs and p.hold[channel]
        if start < (now - (1 << p.top)) * p.step and not held:
            track.late = channel + 1
            continue
        affected = _first_affected(p, log, channel, _insert(log, channel, start, end, reading.value))
        first = min(first, affected)
        if held and affected < now:
            track.rested, track.revisions = 0, track.revisions + 1
    return first


@inner
def _widened(p: Record, i: int, span: Span, value: float) -> Span:
    """The hull of `span` and all that a reading of `value` allows."""
    if not abs(value) < math.inf:
        return -math.inf, math.inf
    noise = p.noise[i] + (p.relative[i] + EPS) * abs(value)
    return min(span[0], value - noise), max(span[1], value + noise)


@inner
def _input(p: Record, log: Log, i: int, t0: int, t1: int) -> tuple[float, float, float]:
    """What input i's reading could have been from t0 to t1, less its lasting errors; and the last one."""
    entries, count = log[0], log[1][i, COUNT]
    after = first_from(log, i, max(t1, t0 + 1) if p.hold[i] else t1)
    before = min(after, count - 1)
    while before >= 0 and entries[i, before].end > t0:
        before -= 1
    last = entries[i, before].value if before >= 0 else p.default[i]
    span = _widened(p, i, (math.inf, -math.inf), last)
    if p.hold[i]:
        for at in range(before + 1, after):
            span = _widened(p, i, span, entries[i, at].value)
        return span[0], span[1], last
    if before < 0:
        return (span[0], span[1], last) if after == count == 0 else (-math.inf, math.inf, last)
    slewed = p.slew[i] * (t1 - entries[i, before].start) * 1e-9 if t1 > entries[i, before].start else 0.0
    low, high = span[0] - slewed, span[1] + slewed
    if after < count:
        for at in range(before + 1, after + 1):
            closes = entries[i, at].start - entries[i, at - 1].start <= p.gap[i]
            span = _widened(p, i, span, entries[i, at].value if closes else math.nan)
        for at in range(after, before):  # several readings of one instant
            span = _widened(p, i, span, entries[i, at].value)
        low, high = max(low, span[0]), min(high, span[1])
    return low, high, last


@inner
def load_signals(p: Record, w: Record, log: Log, t0: int, t1: int) -> None:
    """Gives the interpreter the inputs and the time, from t0 to t1."""
    forms = w.forms
    w.open = 0
    for i in range(p.inputs):
        low, high, last = _input(p, log, i, t0, t1)
        least, most = p.widest[i, 0], p.widest[i, 1]
        if low > most or high < least:  # the suspect of a wrong reading must not lose it
            least, most = low, high
        w.open |= not high - low < math.inf
        low, high = max(low, least), min(high, most)
        forms.signal_low[i], forms.signal_high[i] = low, high
        w.guess[i] = last if low <= last <= high else (low + high) / 2
    forms.signal_low[p.inputs], forms.signal_high[p.inputs] = t0 * 1e-9 * (1 - EPS), t1 * 1e-9 * (1 + EPS)
    w.guess[p.inputs] = t0 * 1e-9
    for wobble in range(p.inputs + 1, p.inputs + 1 + p.size - p.states):
        forms.signal_low[wobble], forms.signal_high[wobble], w.guess[wobble] = -1.0, 1.0, 0.0


@inner
def next_change(p: Record, log: Log, t0: int, t1: int) -> int:
    """The first time after t0 at which a held input may change or has changed, or else t1."""
    entries, counts = log
    for i in range(p.inputs):
        if p.hold[i]:
            for at in range(max(first_from(log, i, t0 + 1) - 1, 0), counts[i, COUNT]):
                entry = entries[i, at]
                if entry.start >= t1:
                    break
                changes = p.manual[i] or at == 0 or entry.value != entries[i, at - 1].value
                if changes and entry.end > t0:
                    t1 = min(t1, entry.start if entry.start > t0 else entry.end)
    return t1


@inner
def is_entered(log: Log, channel: int, t0: int, t1: int) -> bool:
    """Whether the channel has an entry that starts by t1 and ends after t0."""
    at = first_from(log, channel, t1 + 1) - 1
    return at >= 0 and log[0][channel, at].end > t0
