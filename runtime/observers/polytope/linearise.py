"""Finds the flow over the next piece of a step, on a box that provably holds all of that piece."""

from rigsense.numerics.affine import evaluate, scatter
from rigsense.numerics.flow import PANEL_GROWTH, integrate, measure_speed
from rigsense.numerics.jit import inner
from rigsense.numerics.records import Record
from rigsense.observers.polytope.history import Log, is_entered, load_signals, next_change
from rigsense.observers.polytope.layout import RATES

ROUNDS = 5
ENLARGEMENT = 0.15
TOO_STIFF = 100.0  # |J| dt
SHORTEST = 64  # pieces to a step
FINEST = 32  # the same, where a piece is cut short only for a closer fit
COARSE = 1.5  # how many times the motion may enlarge the nonlinear error
FITS = -1


@inner
def weigh_rates(p: Record, w: Record) -> None:
    """Evaluates the rates over the interpreter's box, and notes how nonlinear they are there."""
    forms = w.forms
    evaluate(p.tape, RATES, forms)
    w.bend = w.burden = 0.0
    for i in range(p.states):
        node = p.rate[i]
        bend = min(forms.bend[node], 1e100)
        if bend > 0 and not p.free[i]:
            others = (
                p.drift[i] + max(scatter(p.tape, RATES, forms, node) - bend, 0.0) if bend < 1e100 else 0.0
            )
            for j in range(p.size):
                others += abs(forms.slope[node, j]) * forms.radius[j]
            w.bend = max(w.bend, bend / (others + 1e-9 * (p.high[i] - p.low[i]) / p.step + 1e-300))
            w.burden += bend / (p.high[i] - p.low[i] + 1e-300)


@inner
def _add_column(p: Record, w: Record, column: int, size: float) -> None:
    """Makes an error of each rate's slope in `column`. If one rate alone has it, it joins that one's own."""
    flow, used, where = w.flow, 0, 0
    for i in range(p.size):
        entry = w.forms.slope[p.rate[i], column] * size if i < p.states and not w.free[i] else 0.0
        flow.errors[flow.columns, i] = entry
        if entry != 0.0:
            used, where = used + 1, i
    if used == 1:
        w.vector[where] += abs(flow.errors[flow.columns, where])
    elif used:
        flow.columns += 1


@inner
def _load_model(p: Record, w: Record) -> int:
    """Writes the rates' forms as g, J and E. Returns a state whose rate has no bound, or FITS."""
    flow, forms, n = w.flow, w.forms, p.size
    flow.size, flow.states, flow.columns = n, p.states, 0
    for j in range(n):
        flow.centre[j], flow.radius[j] = forms.box_centre[j], forms.radius[j]
        w.vector[j] = 0.0 if w.free[j] else p.drift[j]
    for i in range(p.states):
        node, moves = p.rate[i], not w.free[i]
        if moves and not forms.loose[node] < 1e100:
            return i
        for j in range(n):
            flow.jacobian[i, j] = forms.slope[node, j] if moves and not w.free[j] else 0.0
        flow.jacobian[i, n] = forms.centre[node] if moves else 0.0
        flow.weight[i] = p.high[i] - p.low[i] + 1e-100
        w.vector[i] += forms.loose[node] if moves else 0.0
    for column in range(n + p.tape.symbols[RATES]):
        if column >= n or w.free[column]:
            _add_column(p, w, column, forms.radius[column])
    for j in range(n):
        if w.vector[j] > 0:
            for i in range(n):
                flow.errors[flow.columns, i] = w.vector[j] if i == j else 0.0
            flow.columns += 1
    return FITS


@inner
def _guess_tube(p: Record, w: Record, dt: float) -> None:
    """Euler's guess, which saves an exponential where the model is far from stiff."""
    flow = w.flow
    for j in range(p.size):
        down = up = p.drift[j]
        if j < p.states and not w.free[j]:
            down, up = max(down - w.forms.low[p.rate[j]], 0.0), max(up + w.forms.high[p.rate[j]], 0.0)
        flow.tube_low[j], flow.tube_high[j] = flow.start_low[j] - down * dt, flow.start_high[j] + up * dt


@inner
def _try_box(p: Record, w: Record, share: float) -> None:
    """The next box to try: the tube, enlarged by a share of its width and of how far it outgrew the start.

    A state's side is never very short, since the slope of a root grows without limit near zero.
    """
    flow = w.flow
    for j in range(p.size):
        low, high = max(flow.tube_low[j], p.low[j]), min(flow.tube_high[j], p.high[j])
        grown = (high - low) - (flow.start_high[j] - flow.start_low[j])
        least = (1e-5 if j < p.states else 1e-9) * (p.high[j] - p.low[j]) + 1e-11 * (abs(low) + abs(high))
        more = ENLARGEMENT * max(grown, 0.0) + (share * (high - low) if j < p.states else 0.0) + least
        w.forms.box_low[j], w.forms.box_high[j] = max(low - more, p.low[j]), min(high + more, p.high[j])


@inner
def _misfit(p: Record, w: Record) -> int:
    for j in range(p.size):
        above = w.flow.tube_low[j] >= w.forms.box_low[j] or w.forms.box_low[j] <= p.low[j]
        below = w.flow.tube_high[j] <= w.forms.box_high[j] or w.forms.box_high[j] >= p.high[j]
        if not (above and below and w.flow.reach[j] < 1e100):
            return j
    return FITS


@inner
def _stiffest(flow: Record) -> int:
    worst = 0
    for i in range(flow.states):
        if flow.one[i] / flow.weight[i] > flow.one[worst] / flow.weight[worst]:
            worst = i
    return worst


@inner
def _attempt(p: Record, w: Record, dt: float) -> tuple[int, bool]:
    """Returns FITS or the coordinate at fault, and whether a shorter piece might do better."""
    flow = w.flow
    for j in range(p.size):
        if w.free[j]:
            flow.start_low[j], flow.start_high[j] = p.low[j], p.high[j]
        flow.tube_low[j], flow.tube_high[j] = flow.start_low[j], flow.start_high[j]
    culprit = FITS
    for attempt in range(ROUNDS + 1):
        _try_box(p, w, 0.0 if attempt == 0 else 0.01 if attempt == 1 else ENLARGEMENT / 2)
        weigh_rates(p, w)
        culprit = _load_model(p, w)
        if culprit != FITS:
            return culprit, attempt > 0
        measure_speed(flow, dt)
        if not flow.speed * dt <= TOO_STIFF:
            return _stiffest(flow), True
        if attempt == 0:
            w.least_burden = w.burden
        if attempt == 0 and flow.speed * dt < PANEL_GROWTH:
            _guess_tube(p, w, dt)
            continue
        integrate(flow, dt)
        culprit = _misfit(p, w)
        if culprit == FITS:
            break
    return culprit, True


@inner
def _is_coarse(p: Record, w: Record) -> bool:
    """Whether the nonlinear error matters, and comes more from the motion than from the set's own size."""
    if w.burden > COARSE * w.least_burden:
        for i in range(p.states):
            if w.forms.bend[p.rate[i]] > max(0.25 * p.drift[i], 0.001 * w.flow.fastest[i]) and not w.free[i]:
                return True
    return False


@inner
def next_flow(p: Record, w: Record, log: Log, t0: int, t1: int) -> int:
    """Fills in `w.flow` from its start box at t0 towards t1, and returns the time that it reaches.

    `w.free` marks the coordinates that may be anywhere in their ranges throughout. They include the
    states that cannot be followed even over the shortest piece.
    """
    end = next_change(p, log, t0, min(t1, t0 + w.longest))
    for j in range(p.size):
        entering = p.renewed_by[j] >= 0 and is_entered(log, p.renewed_by[j], t0, t0)
        w.free[j] = p.free[j] or entering
    while True:
        load_signals(p, w, log, t0, end)
        culprit, shorten = _attempt(p, w, (end - t0) * 1e-9)
        if culprit == FITS and not (end - t0 > p.step // FINEST + 1 and _is_coarse(p, w)):
            return end
        shorten |= culprit == FITS
        if shorten and end - t0 > p.step // SHORTEST + 1:
            w.longest = (end - t0 + 1) // 2
            end = t0 + w.longest
        elif w.free[culprit]:
            for j in range(p.size):
                w.free[j] = 1
        else:
            w.free[culprit] = 1


@inner
def move_box(p: Record, w: Record) -> bool:
    """Makes the flow's end its next start. Returns False if that lies outside the ranges."""
    flow, inside = w.flow, True
    for j in range(p.size):
        low, high = max(flow.end_low[j], p.low[j]), min(flow.end_high[j], p.high[j])
        inside &= low <= high
        flow.start_low[j], flow.start_high[j] = min(low, p.high[j]), max(high, p.low[j])
    return inside
