"""Bounds, by intervals, what the sampled form leaves out: how the rig moves between two steps.

The filter takes n = b θ + g to run straight from its value at one step to that at the next. With y on its
chord, n strays from that line by at most |n''| s (dt - s) / 2, which sums over a step to |n''| dt³/12.

y itself strays from its chord. It passes each distance from it once going out and once coming back, a time τ
apart, at rates that differ by at most M τ + 2 r. M bounds how fast the rate changes with y on a line beside
the chord, and r the part of the rate that may jump about: disturbance, wobble and the inputs. So y strays by
at most M dt²/8 + r dt/2, and by M dt³/12 + r dt²/4 summed over the step, however stiff its equation is.
"""

from typing import NamedTuple

import numpy as np

from rigsense.observers.adaptive.intervals import OUTWARD, Enclosure, intersect, magnitude, pairs
from rigsense.observers.adaptive.structure import Structure

ROUNDS = 5


class Region(NamedTuple):
    """A box of states, unknowns, inputs and time, as a row of lows and one of highs.

    While the rig stays within it, the states' rates are within `velocity`, and n strays from its line by
    at most `error`, summed over a step.
    """

    box: np.ndarray
    velocity: np.ndarray
    error: np.ndarray


class Regions:
    """Finds regions. One that looks `ahead` some steps can serve for all of them."""

    def __init__(self, structure: Structure) -> None:
        model, tape, n, p = structure.model, structure.tape, structure.n, structure.p
        self.n, self.p, self.dt = n, p, model.step
        ranges = [each.range for each in (*model.states, *model.unknowns, *model.inputs)]
        self.ranges = np.array([*ranges, (-np.inf, np.inf)]).T
        self.disturbance = np.array([state.disturbance for state in model.states])
        self.restless = np.array([each.wobble + each.drift * model.step for each in model.unknowns])
        size = len(structure.names)
        rates = tape.add([state.rate for state in model.states])
        wholes = structure.terms[p :: p + 1]
        for i, j in np.ndindex(n, p):
            wholes[i] = tape.apply(
                "add", wholes[i], tape.apply("mul", structure.terms[i * (p + 1) + j], n + j)
            )
        states = {i: size + i for i in range(n)}
        path = states | {tape.time: tape.one}
        others = [tape.derivative([rates[i]], path | {i: tape.zero})[0] for i in range(n)]
        own = [tape.derivative([rates[i]], {i: tape.one})[0] for i in range(n)]
        rough = tape.derivative(rates, {i: size + i for i in range(n, size)})
        self._rates = Enclosure(tape, rates)
        self._changes = Enclosure(tape, [*others, *own, *rough])
        self._bend = Enclosure(tape, tape.derivative(tape.derivative(wholes, path), path))
        self._sensitivity = Enclosure(tape, [*tape.derivative(wholes, states), *structure.terms])

    def covers(self, region: Region, start: np.ndarray) -> bool:
        """Whether the rig stays in `region`, given `start`: its first states, and the rest all the while."""
        reach = self._reach(start, region.velocity)
        return bool(((region.box - reach) * OUTWARD > 0).all())

    def find(self, start: np.ndarray, ahead: float) -> Region:
        """A region that covers `start`. The whole range of the states always does."""
        span = start[1, -1] - start[0, -1]
        velocity = self._velocity(start)
        room = np.empty(start.shape[1])
        room[: self.n] = magnitude(velocity) * ahead * self.dt
        room[self.n :] = (start[1, self.n :] - start[0, self.n :]) * min(ahead / 8, 1.0)
        room[-1] = ahead * self.dt + 1e-3 * span
        for _ in range(ROUNDS):
            reach = self._reach(start, velocity)
            grown = reach[1] - reach[0] - start[1] + start[0]
            box = reach + OUTWARD * (room + 0.2 * grown + 1e-12 * magnitude(reach) + 1e-200)
            velocity = self._velocity(box)
            if self.covers(Region(box, velocity, room), start):
                break
        else:
            box[:, : self.n] = self.ranges[:, : self.n]
            for _ in range(2):
                box[:, : self.n] = self._reach(start, self._velocity(box))[:, : self.n]
            velocity = self._velocity(box)
        inside = self._within(box)
        return Region(box, velocity, self._error(inside, velocity, self._strays(inside, velocity, velocity)))

    def sharpen(self, region: Region, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """A smaller `error` for the one step from `start` to the box of states `end`."""
        n, first, velocity = self.n, start[:, : self.n], region.velocity
        hull = np.array([np.minimum(first[0], end[0]), np.maximum(first[1], end[1])])
        chord = intersect(velocity, (end - first[::-1]) / self.dt)
        box, before = self._reach(start, velocity), np.inf
        for _ in range(2 * ROUNDS):
            strays = self._strays(box, velocity, chord)
            box[:, :n] = intersect(box[:, :n], hull + OUTWARD * 2 * strays / self.dt)
            if (strays >= 0.7 * before).all():
                break
            velocity, before = intersect(velocity, self._velocity(box)), strays
            box, chord = intersect(box, self._reach(start, velocity)), intersect(velocity, chord)
        return np.minimum(region.error, self._error(box, chord, strays))

    def _within(self, box: np.ndarray) -> np.ndarray:
        return intersect(self.ranges, box)

    def _reach(self, start: np.ndarray, velocity: np.ndarray) -> np.ndarray:
        """Where the rig can get to from `start`, at these rates."""
        reach = start.copy()
        reach[:, : self.n] += OUTWARD * np.maximum(velocity * OUTWARD, 0) * (start[1, -1] - start[0, -1])
        return self._within(reach)

    def _velocity(self, box: np.ndarray) -> np.ndarray:
        *variables, time = pairs(self._within(box))
        return self._rates(variables, time) + OUTWARD * self.disturbance

    def _strays(self, box: np.ndarray, velocity: np.ndarray, chord: np.ndarray) -> np.ndarray:
        """How far each state strays from its chord, summed over a step. The most is twice this over dt."""
        n, dt = self.n, self.dt
        *variables, time = pairs(box)
        radii = np.concatenate([self.restless, (box[1] - box[0])[n + self.p : -1] / 2])
        changes = self._changes(variables + pairs(velocity) + pairs(OUTWARD * radii), time)
        others, own, rough = magnitude(changes).reshape(3, n)
        strays = dt**3 / 12 * (others + own * magnitude(chord)) + dt**2 / 4 * (rough + self.disturbance)
        return np.minimum(strays, dt**2 / 8 * (velocity[1] - velocity[0]))

    def _error(self, box: np.ndarray, chord: np.ndarray, strays: np.ndarray) -> np.ndarray:
        n, p, dt = self.n, self.p, self.dt
        *variables, time = pairs(box)
        bend = magnitude(self._bend(variables + pairs(chord), time))
        found = self._sensitivity(variables + pairs(OUTWARD * strays), time)
        fine = magnitude(found[:, :n]) + dt**3 / 12 * bend
        # At a kink or a root's zero the slopes have no bound, but n still stays within its own range.
        coarse = dt * (found[1, n:] - found[0, n:]).reshape(n, p + 1) @ [*magnitude(box[:, n : n + p]), 1.0]
        return np.minimum(fine, coarse)
