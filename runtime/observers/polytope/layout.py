"""The records that the observer's kernels work on, and the rows of a set.

A set is a box cut by faces `normal.z <= offset + margin`. It is one array, so that copying it is a
checkpoint. A column is a coordinate in the first three rows and in covariance rows, one of the step's
linear programs in basis rows, and a face in the rest.
"""

import numpy as np

from rigsense.numerics.affine import FORMS, TAPE
from rigsense.numerics.flow import FLOW
from rigsense.numerics.records import MAX_COORDINATES, MAX_FACES, MAX_SIGNALS, layout
from rigsense.numerics.simplex import SIMPLEX

N = MAX_COORDINATES
MAX_INPUTS = 32
MAX_SENSORS = 24
MAX_QUANTITIES = 160
MAX_DIRECTIONS = 64
MAX_MEMBERS = 16
MAX_SLOTS = 48
MAX_PROOF = 64
MAX_EXCLUDED = 64
NEVER = 2**62

LOW, HIGH, ESTIMATE = 0, 1, 2
OFFSET = 3  # infinite in an empty column
MARGIN = 4  # the Gaussian part of the offset, which shrinks when faces are averaged
LEVEL = 5  # 0 in an empty column, 1 for a new face, one more for each merger
SERIAL = 6  # the number of the face's reading
NOTES = 7
BEND, REGRESSING = 0, 1  # the columns of NOTES
# Coordinate j has the three rows from NORMAL + STRIDE * j.
NORMAL, COVARIANCE, BASIS, STRIDE = 8, 9, 10, 3

# The tape's routines. Sensor s has FIRST_SENSOR + s.
RATES, QUANTITIES, FIRST_SENSOR = 0, 1, 2

PROGRAM = layout(
    step=int,
    size=int,
    states=int,
    inputs=int,
    sensors=int,
    quantities=int,
    side=int,  # columns for each side of each sensor. The regression faces come after them.
    ladder=int,  # how many of those hold faces by age. The rest hold running means of Gaussian readings.
    faces=int,
    members=int,  # the most that the bank may hold
    hidden=int,  # whether some state has no sensor of its own
    top=int,  # checkpoints reach back at least 2**top steps, and under twice that
    # For each regression direction: two whitened rows, and how much of the second is added to the first.
    rows=(int, MAX_DIRECTIONS, 2),
    tilt=(float, MAX_DIRECTIONS),
    # For each coordinate.
    low=(float, N),
    high=(float, N),
    drift=(float, N),  # for a state, its disturbance
    free=(int, N),  # it may move anywhere in its range at any time
    every=(int, N),  # its bounds are solved for once in this many steps
    split=(float, N),  # how much a gain from halving it counts
    renewed_by=(int, N),  # the manual input whose entries start it anew, or -1
    rate=(int, N),  # its node in RATES
    # For each input, then each sensor. Times are in ns.
    noise=(float, MAX_INPUTS + MAX_SENSORS),
    relative=(float, MAX_INPUTS + MAX_SENSORS),
    # For each input.
    hold=(int, MAX_INPUTS),
    manual=(int, MAX_INPUTS),
    gap=(int, MAX_INPUTS),
    slew=(float, MAX_INPUTS),
    default=(float, MAX_INPUTS),
    widest=(float, MAX_INPUTS, 2),
    # For each sensor.
    gaussian=(float, MAX_SENSORS),
    ignored=(int, MAX_SENSORS),
    delay=(int, MAX_SENSORS, 2),
    measure=(int, MAX_SENSORS),
    # For each quantity: the coordinate that it is, or else -1 and its node in QUANTITIES.
    coordinate=(int, MAX_QUANTITIES),
    node=(int, MAX_QUANTITIES),
    tape=TAPE,
)

# Scratch. Nothing in it outlasts a step.
WORK = layout(
    longest=int,  # the longest piece of this step that is worth trying
    bend=float,  # the nonlinear share of the rates' uncertainty
    burden=float,  # the nonlinear error, against the states' ranges
    least_burden=float,  # the same over the box at the start of the piece
    open=int,  # whether some input is known only by its range or slew
    free=(int, N),
    guess=(float, MAX_SIGNALS),
    centre=(float, N),
    radius=(float, N),
    vector=(float, N),
    total=(float, N),
    position=(float, N),
    slack=(float, N),
    values=(float, MAX_QUANTITIES),
    hull=(float, 2, N),
    map=(float, N, N),
    square=(float, N, N),
    inverse=(float, N, N),
    burdens=(float, MAX_MEMBERS),
    directions=(float, MAX_DIRECTIONS, N),
    regression=(float, 2 * MAX_DIRECTIONS),
    norm=(float, MAX_FACES),
    line=(float, MAX_FACES),
    carried=(float, N, MAX_FACES),
    forms=FORMS,
    lp=SIMPLEX,
    flow=FLOW,
)

# A bank of sets on its way through the readings. Its sets are `sets[slot, member]`.
FRONT, BASE = 0, 1  # the slots of the present bank and of the first; checkpoints follow
TRACK = layout(
    step=int,  # the next step
    origin=int,  # the step that starts from BASE as it is
    stale=int,  # the first step to work out again, or NEVER
    rested=int,  # the step from which it may be worked out again
    cursor=int,  # how many of the last call's readings were filed
    late=int,  # 1 more than the channel of a reading that came too late to file, or 0
    revisions=int,  # how often a late reading has changed what an input held
    effort=int,  # steps taken by any one set
    corridor=int,  # the step of the corridor's first row
    stamp=(int, MAX_SLOTS),  # each slot's next step, or -1
    members=(int, MAX_SLOTS),
    excluded=int,
    exclusions=(int, MAX_EXCLUDED, 2),  # sensor and serial number
    proof=int,
    witnesses=(int, MAX_PROOF, 2),  # likewise
    clash=(float, MAX_PROOF),  # how far each alone would have to move to fit
)

# The readings of each channel, sorted by `start`, and with a sensor's delay taken off.
ENTRY = np.dtype([("start", np.int64), ("end", np.int64), ("serial", np.int64), ("value", np.float64)])
COUNT, ISSUED = 0, 1  # the columns of the counts beside them
