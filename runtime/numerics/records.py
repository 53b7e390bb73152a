"""What all kernels share: size limits, the charge for rounding, and how their records are declared.

Kernels work on numpy records of fixed-size arrays, of which a model uses the leading part. A record
passes as one pointer, and its type is the same for every rig, so one compilation serves them all.
This file is part of the cache key of everything that imports rigsense.numerics.
"""

from typing import Any

import numpy as np

Record = Any

MAX_COORDINATES = 41
MAX_SYMBOLS = 64
MAX_SIGNALS = 80
MAX_NODES = 4096
MAX_FACES = 1800

# A sum or product of up to 500 terms, or a libm call, is off by less than EPS times the sum of the
# terms' magnitudes. Each kernel adds that much to its bounds, in place of directed rounding.
EPS = 2.0**-43
TINY = 1e-300


def layout(**fields: Any) -> np.dtype:
    """A record type. A field is a type, or a type followed by the lengths of an array of it."""
    return np.dtype(
        [(name, of[0], of[1:]) if isinstance(of, tuple) else (name, of) for name, of in fields.items()],
        align=True,
    )


def blank(dtype: np.dtype) -> Record:
    """A record of zeros. Pages that a small model never touches take no memory.

    Hand a kernel the record's `base`, an array of one: numba takes 15 us to unwrap a record itself.
    """
    return np.zeros(1, dtype)[0]
