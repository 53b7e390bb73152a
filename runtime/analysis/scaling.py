"""The rank of a matrix, judged so that no choice of units can change it."""

import numpy as np

FULL_RANK = 1e-8


def balance(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales rows and columns until the nonzero entries are near 1. Also returns the columns' factors.

    Least squares on the logarithms takes out the units; equilibration then evens out the largest entries.
    """
    present = (matrix != 0).astype(float)
    logs = np.log(np.where(matrix != 0, np.abs(matrix), 1.0))
    normal = np.block([[np.diag(present.sum(1)), present], [present.T, np.diag(present.sum(0))]])
    powers = np.linalg.lstsq(normal, -np.concatenate([logs.sum(1), logs.sum(0)]), rcond=1e-10)[0]
    rows, columns = np.split(np.exp(powers), [len(matrix)])
    scaled = rows[:, None] * matrix * columns
    for _ in range(50):
        size = np.abs(scaled)
        by_row, by_column = (np.sqrt(size.max(axis, initial=0.0) + ~size.any(axis)) for axis in (1, 0))
        scaled = scaled / by_row[:, None] / by_column
        columns = columns / by_column
        if np.abs(np.concatenate([by_row, by_column]) - 1).max(initial=0.0) < 0.01:
            break
    return scaled, columns


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Rows that span the null space, as sparse as elimination makes them, each ending in a 1."""
    scaled, columns = balance(matrix)
    _, singular, right = np.linalg.svd(scaled)
    rank = int((singular > FULL_RANK * singular.max(initial=0.0)).sum())
    basis = sparse_basis(right[rank:].conj()) * columns
    return np.array([row / row[np.flatnonzero(row)[-1]] for row in basis]).reshape(basis.shape)


def sparse_basis(basis: np.ndarray) -> np.ndarray:
    """Orthonormal rows in reduced echelon form, counted from the last column, with the residue zeroed."""
    basis = basis.copy()
    done = 0
    for column in reversed(range(basis.shape[1])):
        if done < len(basis) and np.abs(basis[done:, column]).max() > 1e-6:
            best = done + np.abs(basis[done:, column]).argmax()
            basis[[done, best]] = basis[[best, done]]
            pivot = basis[done] / basis[done, column]
            basis -= np.outer(basis[:, column], pivot)
            basis[done] = pivot
            done += 1
    basis[np.abs(basis) < 1e-7 * np.abs(basis).max(axis=1, keepdims=True, initial=0.0)] = 0
    return basis[::-1]
