"""Kalman steps for compiled filters. They work in place.

An extended filter moves its own state and passes the Jacobians; a linear one passes its matrices.
They are written as loops, which compile faster than array expressions and run faster at these sizes.
"""

import numpy as np

from buswarden.filters.compiled import kernel
from buswarden.filters.covariance import Array


@kernel
def propagate(covariance: Array, rows: Array) -> None:
    """P ← F P Fᵀ, where `rows` are the first rows of F and the others are those of the identity."""
    moving, size = rows.shape
    product = np.zeros((moving, size))
    for i in range(moving):
        for k in range(size):
            weight = rows[i, k]
            if weight != 0.0:
                for j in range(size):
                    product[i, j] += weight * covariance[k, j]
    for i in range(moving):
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += product[i, k] * rows[j, k]
            covariance[i, j] = covariance[j, i] = total
        for j in range(moving, size):
            covariance[i, j] = covariance[j, i] = product[i, j]


@kernel
def variance(covariance: Array, gradient: Array) -> float:
    """The variance of a function of the state."""
    total = 0.0
    for i in range(gradient.size):
        if gradient[i] != 0.0:
            for j in range(gradient.size):
                total += gradient[i] * covariance[i, j] * gradient[j]
    return total if total > 0.0 else 0.0


@kernel
def update(
    state: Array, covariance: Array, gradient: Array, innovation: float, noise: float, free: int
) -> None:
    """Take in one measurement, whose variance is `noise`.

    Only the first `free` states are corrected. The others are held, but their uncertainty still counts
    (Schmidt's consider filter).
    """
    size = state.size
    cross = np.zeros(size)
    for k in range(size):
        if gradient[k] != 0.0:
            for i in range(size):
                cross[i] += gradient[k] * covariance[k, i]
    weight = 1.0 / (variance(covariance, gradient) + noise)
    for i in range(size):
        if i < free:
            state[i] += cross[i] * weight * innovation
        for j in range(size if i < free else free):
            covariance[i, j] -= cross[i] * cross[j] * weight


@kernel
def forget(covariance: Array, index: int, sigma: float) -> None:
    """Give one state a fresh uncertainty, unrelated to the others."""
    for k in range(len(covariance)):
        covariance[index, k] = covariance[k, index] = 0.0
    covariance[index, index] = sigma * sigma


@kernel
def multiply(left: Array, right: Array, result: Array) -> None:
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            result[i, j] = 0.0
        for k in range(left.shape[1]):
            weight = left[i, k]
            if weight != 0.0:
                for j in range(right.shape[1]):
                    result[i, j] += weight * right[k, j]


@kernel
def exponential(matrix: Array) -> Array:
    """The matrix exponential, by scaling and squaring: the exact step of a linear system."""
    size = len(matrix)
    norm = 0.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += abs(matrix[i, j])
        norm = total if total > norm else norm
    scale, squarings = 1.0, 0
    while norm * scale > 0.5 and squarings < 60:
        scale, squarings = scale / 2, squarings + 1
    result, scratch = np.zeros((size, size)), np.zeros((size, size))
    for order in range(10, 0, -1):
        multiply(matrix, result, scratch)
        for i in range(size):
            for j in range(size):
                result[i, j] = scratch[i, j] * (scale / order)
            result[i, i] += 1.0
    for _ in range(squarings):
        multiply(result, result, scratch)
        result, scratch = scratch, result
    return result
