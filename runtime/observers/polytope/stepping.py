"""The observer's outer loop: steps, checkpoints, and working steps out again when late news arrives."""

import math

import numpy as np

from rigsense.numerics.jit import inner, kernel
from rigsense.numerics.records import Record
from rigsense.observers.polytope import regression
from rigsense.observers.polytope.bank import copy_set, is_settled, rearrange
from rigsense.observers.polytope.bounds import OUT_HIGH, OUT_LOW, OUT_VALUE, report, tighten
from rigsense.observers.polytope.faces import pay, release, transport
from rigsense.observers.polytope.history import Log, file_readings, is_entered, load_signals
from rigsense.observers.polytope.layout import BASE, BEND, ESTIMATE, FRONT, HIGH, LOW, NEVER, NOTES
from rigsense.observers.polytope.linearise import move_box, next_flow
from rigsense.observers.polytope.sensing import sense

STIFF = 0.05  # |J| dt, from which regression faces pay
REWORK_SHARE = 32  # on average, a step works out at most this many past ones again

Parts = tuple[np.ndarray, ...]  # the program, the scratch, the track, its sets and its corridor


@inner
def _carry(p: Record, w: Record, log: Log, poly: np.ndarray, end: int) -> bool:
    """Takes a set through the step that ends at `end`. Returns False if it leaves the ranges."""
    flow, time = w.flow, end - p.step
    while time < end:
        for j in range(p.size):
            flow.start_low[j], flow.start_high[j] = poly[LOW, j], poly[HIGH, j]
        reached = next_flow(p, w, log, time, end)
        for j in range(p.size):
            if w.free[j]:
                release(p, poly, j)
        regressing = p.hidden > 0 or flow.speed * p.step * 1e-9 > STIFF
        regression.switch(p, poly, regressing)
        if regressing:
            regression.aim(p, w, poly)
        transport(w, poly, 2 * p.sensors * p.side)
        if regressing:
            regression.place(p, w, poly)
        pay(w, poly, p.faces if regressing else 2 * p.sensors * p.side)
        if not move_box(p, w):
            return False
        for j in range(p.size):
            w.vector[j] = poly[ESTIMATE, j] - flow.centre[j]
            poly[LOW, j], poly[HIGH, j] = flow.start_low[j], flow.start_high[j]
        for i in range(p.states):
            poly[ESTIMATE, i] = flow.image[i]
            for j in range(p.size):
                poly[ESTIMATE, i] += flow.matrix[i, j] * w.vector[j]
        for j in range(p.states, p.size):
            if p.renewed_by[j] >= 0 and is_entered(log, p.renewed_by[j], time, reached):
                release(p, poly, j)
        poly[NOTES, BEND], time = w.bend, reached
    return True


@inner
def _confine(p: Record, poly: np.ndarray, box: np.ndarray) -> bool:
    inside = True
    for j in range(p.size):
        poly[LOW, j], poly[HIGH, j] = max(poly[LOW, j], box[LOW, j]), min(poly[HIGH, j], box[HIGH, j])
        inside &= poly[LOW, j] <= poly[HIGH, j]
    return inside


@inner
def _step_set(p: Record, w: Record, track: Record, log: Log, poly: np.ndarray, corridor: np.ndarray) -> bool:
    """One step of one set. Returns False if nothing is left of it.

    Where the corridor has a row for the step, the set is confined to that box and then leaves its own there.
    """
    w.longest = p.step
    track.effort += 1
    if track.step > track.origin and not _carry(p, w, log, poly, track.step * p.step):
        return False
    row = track.step - track.corridor
    guided = 0 <= row < len(corridor)
    if guided and not _confine(p, poly, corridor[row]):
        return False
    sense(p, w, track, log, poly)
    if not tighten(p, w, track, poly):
        return False
    for j in range(p.size if guided else 0):
        corridor[row, LOW, j], corridor[row, HIGH, j] = poly[LOW, j], poly[HIGH, j]
    return True


@inner
def _copy_bank(track: Record, sets: np.ndarray, source: int, target: int) -> None:
    track.members[target] = track.members[source]
    for m in range(track.members[source]):
        copy_set(sets[source, m], sets[target, m])


@inner
def _keep(p: Record, track: Record, sets: np.ndarray) -> None:
    """Checkpoints the front. Like a ruler's marks, two are kept at each spacing of 2, 4, 8, ... steps."""
    level = 0
    while level < p.top and not (track.step >> level) & 1:
        level += 1
    slot = BASE + 1 + 2 * level + ((track.step >> min(level + 1, p.top)) & 1)
    track.stamp[slot] = track.step
    _copy_bank(track, sets, FRONT, slot)


@inner
def _find_checkpoint(p: Record, track: Record, step: int) -> int:
    """The slot of the latest checkpoint from which `step` can be worked out, or else of the oldest."""
    latest = oldest = -1
    for slot in range(BASE, BASE + 3 + 2 * p.top):
        stamp = track.stamp[slot]
        if stamp >= max(track.step - (2 << p.top), 0):
            if stamp <= step and (latest < 0 or stamp > track.stamp[latest]):
                latest = slot
            if oldest < 0 or stamp < track.stamp[oldest]:
                oldest = slot
    return latest if latest >= 0 else oldest


@inner
def _rewind(p: Record, track: Record, sets: np.ndarray, now: int) -> None:
    slot = _find_checkpoint(p, track, track.stale)
    track.step, track.stale = track.stamp[slot], NEVER
    track.rested = now + (now - track.step) // REWORK_SHARE
    _copy_bank(track, sets, slot, FRONT)
    for other in range(BASE + 1, BASE + 3 + 2 * p.top):
        if track.stamp[other] > track.step:
            track.stamp[other] = -1


@inner
def _step_bank(
    p: Record, w: Record, track: Record, log: Log, arrays: tuple[np.ndarray, ...], now: int
) -> int:
    """One step of each set, dropping those that empty. If it is step `now`, their hull goes in `result`."""
    bank, corridor, result = arrays
    members, m, time = track.members[FRONT], 0, track.step * p.step
    shown = p.quantities if track.step == now else 0
    track.proof = 0
    for q in range(shown):
        result[q, OUT_VALUE], result[q, OUT_LOW], result[q, OUT_HIGH] = 0.0, math.inf, -math.inf
    while m < members:
        if _step_set(p, w, track, log, bank[m], corridor):
            if shown:
                load_signals(p, w, log, time, time)
                report(p, w, bank[m], result)
            m += 1
        else:
            members -= 1
            copy_set(bank[members], bank[m])
    for q in range(shown):
        value = result[q, OUT_VALUE] / members
        result[q, OUT_VALUE] = min(max(value, result[q, OUT_LOW]), result[q, OUT_HIGH])
    if members and not is_settled(p, bank, members):
        load_signals(p, w, log, max(time - p.step, 0), time)
        members = rearrange(p, w, bank, members)
    return members


@kernel
def follow(parts: Parts, log: Log, readings: np.ndarray, first: int, out: np.ndarray) -> int:
    """Files the readings as their steps come, and fills `out` for the steps from `first` on.

    Returns the number of rows filled. It stops short at a reading that is too late, and when every
    set is empty: `track.step` is then the step at which that happened, and the witnesses say why.
    """
    p, w, track, sets, corridor = parts[0][0], parts[1][0], parts[2][0], parts[3], parts[4]
    track.cursor = 0
    for row in range(len(out)):
        now = first + row
        affected = file_readings(p, track, log, readings, now)
        if affected < track.step:
            track.stale = min(track.stale, affected)
        if track.late:
            return row
        if track.stale < NEVER and now >= track.rested:
            _rewind(p, track, sets, now)
        while track.step <= now:
            members = _step_bank(p, w, track, log, (sets[FRONT], corridor, out[row]), now)
            if not members:
                track.stale, track.rested = min(track.stale, track.step), 0
                return row
            track.members[FRONT] = members
            track.step += 1
            _keep(p, track, sets)
    return len(out)


@kernel
def file_only(program: np.ndarray, track: np.ndarray, log: Log, readings: np.ndarray, now: int) -> int:
    track[0].cursor = 0
    return file_readings(program[0], track[0], log, readings, now)


@kernel
def find_checkpoint(program: np.ndarray, track: np.ndarray, step: int) -> int:
    return _find_checkpoint(program[0], track[0], step)
