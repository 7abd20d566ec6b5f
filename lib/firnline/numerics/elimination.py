"""Gaussian elimination in a symmetric matrix N with further columns beside it, for kernels that solve many systems.

The rows of [N C I] become those of [Lᵀ RC R], where N = L Lᵀ and R = L⁻¹. So RᵀR is the inverse of N, and a column
c has c′N⁻¹c = |Rc|². For systems of 20 to 200 terms this is faster than LAPACK's separate steps, and starts no threads.
"""

import numpy as np

from firnline.kernels import kernel, unsigned_range

_BLOCK = 4
"""So many rows are taken out of two later rows at once, since the time goes to reading and writing them."""

_Four = tuple[float, float, float, float]


@kernel
def blank_system(term_count: int, column_count: int) -> np.ndarray:
    """[N C I] with so many columns in C, and zeros for N and C."""
    system = np.zeros((term_count, 2 * term_count + column_count))
    for term in range(term_count):
        system[term, term_count + column_count + term] = 1.0
    return system


@kernel(fastmath=True)
def fill_products(system: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Put the upper triangle of `first` `second`ᵀ in the system's first columns. Some of the lower one comes with it.

    Two rows meet three at once, so that each value that is read serves several products.
    """
    last_row = len(first) - 1
    last_column = len(second) - 1
    for row in range(0, len(first), 2):
        next_row = min(row + 1, last_row)
        for left in range(row, len(second), 3):
            middle = min(left + 1, last_column)
            right = min(left + 2, last_column)
            upper_left = upper_middle = upper_right = 0.0
            lower_left = lower_middle = lower_right = 0.0
            for place in unsigned_range(0, first.shape[1]):
                upper_left += first[row, place] * second[left, place]
                upper_middle += first[row, place] * second[middle, place]
                upper_right += first[row, place] * second[right, place]
                lower_left += first[next_row, place] * second[left, place]
                lower_middle += first[next_row, place] * second[middle, place]
                lower_right += first[next_row, place] * second[right, place]
            system[row, left] = upper_left
            system[row, middle] = upper_middle
            system[row, right] = upper_right
            system[next_row, left] = lower_left
            system[next_row, middle] = lower_middle
            system[next_row, right] = lower_right


@kernel(fastmath=True)
def eliminate(system: np.ndarray, diagonal: np.ndarray) -> None:
    """In place, for N = the upper triangle in `system`, which has no negative eigenvalue, plus a positive `diagonal`.

    Where the data leave a term open, rounding can make their part of its pivot negative. That part is held at zero
    before the `diagonal` is added, which a library's Cholesky cannot do.

    >>> system = blank_system(2, 1)
    >>> system[:, :3] = [[3, 2, 6], [0, 9, 12]]
    >>> eliminate(system, np.ones(2))
    >>> solution_of(system)[0].round(6).tolist()
    [1.0, 1.0]
    """
    term_count, width = system.shape
    first_of_root = width - term_count
    for block in range(0, term_count, _BLOCK):
        after_block = min(block + _BLOCK, term_count)
        end = first_of_root + after_block  # R is triangular, so these rows hold zeros from here on
        first_of_pairs = after_block + (term_count - after_block) % 2

        for pivot in range(block, after_block):
            scale = 1 / np.sqrt(max(system[pivot, pivot], 0.0) + diagonal[pivot])
            for column in unsigned_range(pivot, end):
                system[pivot, column] *= scale
            system[pivot, pivot] = 1 / scale
            for row in range(pivot + 1, first_of_pairs):
                factor = system[pivot, row]
                for column in unsigned_range(row, end):
                    system[row, column] -= factor * system[pivot, column]

        for row in range(first_of_pairs, term_count, 2):
            upper = _of_block(system, block, row)
            lower = _of_block(system, block, row + 1)
            for column in unsigned_range(row, end):
                pivots = _of_block(system, block, column)
                system[row, column] -= _dot(upper, pivots)
                system[row + 1, column] -= _dot(lower, pivots)


@kernel(fastmath=True)
def solution_of(system: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """N⁻¹c for the first column c of C, and the diagonal of N⁻¹, from a system after `eliminate`."""
    term_count, width = system.shape
    first_of_root = np.uint64(width - term_count)
    terms = np.zeros(term_count)
    variance = np.zeros(term_count)
    for row in range(term_count):
        projection = system[row, term_count]
        for column in unsigned_range(0, row + 1):
            of_root = system[row, first_of_root + column]
            terms[column] += projection * of_root
            variance[column] += of_root**2
    return terms, variance


@kernel(fastmath=True)
def inverse_of(system: np.ndarray) -> np.ndarray:
    """RᵀR, from a system after `eliminate`."""
    term_count, width = system.shape
    first_of_root = width - term_count
    inverse = np.zeros((term_count, term_count))
    in_blocks = term_count - term_count % _BLOCK
    for row in range(term_count):
        for block in range(row - row % _BLOCK, in_blocks, _BLOCK):
            factors = _of_block(system, block, first_of_root + row)
            for column in unsigned_range(0, row + 1):
                inverse[row, column] += _dot(factors, _of_block(system, block, np.uint64(first_of_root) + column))
        for last in range(in_blocks, term_count):
            factor = system[last, first_of_root + row]
            for column in unsigned_range(0, row + 1):
                inverse[row, column] += factor * system[last, np.uint64(first_of_root) + column]
        for earlier in range(row):
            inverse[earlier, row] = inverse[row, earlier]
    return inverse


@kernel(inline="always")
def _of_block(system: np.ndarray, block: int, column: int) -> _Four:
    return system[block, column], system[block + 1, column], system[block + 2, column], system[block + 3, column]


@kernel(inline="always")
def _dot(first: _Four, second: _Four) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]
