"""Linear algebra for kernels, on matrices too small to be worth a call to LAPACK."""

import numpy as np

from wdsmodels.arrays import Floats
from wdsmodels.compiled import kernel


@kernel
def invert(matrix: Floats, inverse: Floats, work: Floats) -> float:
    """Write the inverse of a positive definite matrix, and return the logarithm of its determinant."""
    size, log_determinant = len(matrix), 0.0
    for column in range(size):  # Cholesky's factor
        for row in range(column, size):
            value = matrix[row, column]
            for inner in range(column):
                value -= work[row, inner] * work[column, inner]
            work[row, column] = np.sqrt(max(value, 1e-30)) if row == column else value / work[column, column]
        log_determinant += 2 * np.log(work[column, column])
    for column in range(size):  # its inverse, in place
        work[column, column] = 1 / work[column, column]
        for row in range(column + 1, size):
            value = 0.0
            for inner in range(column, row):
                value -= work[row, inner] * work[inner, column]
            work[row, column] = value / work[row, row]
    for row in range(size):
        for column in range(row + 1):
            value = 0.0
            for inner in range(row, size):
                value += work[inner, row] * work[inner, column]
            inverse[row, column] = inverse[column, row] = value
    return log_determinant
