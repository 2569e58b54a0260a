"""The little linear algebra that filters need, as plain loops."""

import math

from daq_daemon.jit import inline
from daq_daemon.kalman.stack import Array, size


@inline
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(size(left)):
        total += left[i] * right[i]
    return total


@inline
def copy_vector(source: Array, target: Array) -> None:
    """target[:] = source, which numba takes seconds to compile."""
    for i in range(size(target)):
        target[i] = source[i]


@inline
def copy_matrix(source: Array, target: Array) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@inline
def multiply(matrix: Array, vector: Array, product: Array) -> None:
    """product = matrix vector."""
    for i in range(size(product)):
        total = 0.0
        for j in range(size(vector)):
            total += matrix[i, j] * vector[j]
        product[i] = total


@inline
def cholesky(matrix: Array, factor: Array) -> bool:
    """The lower triangle L with L L' = matrix, which may be `factor` itself. False unless positive definite."""
    definite = True
    for j in range(size(factor)):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[j, k]
        definite &= pivot > 0
        factor[j, j] = root = math.sqrt(pivot)
        for i in range(j + 1, size(factor)):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total / root
            factor[j, i] = 0.0
    return definite


@inline
def solve(factor: Array, vector: Array) -> None:
    """vector <- (L L')^-1 vector, for the L that `cholesky` gave."""
    for i in range(size(factor)):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]
    for back in range(size(factor)):
        i = size(factor) - 1 - back
        total = vector[i]
        for k in range(i + 1, size(factor)):
            total -= factor[k, i] * vector[k]
        vector[i] = total / factor[i, i]
