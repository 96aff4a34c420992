"""How well a least-squares fit knows its parameters."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import approx_fprime

from ahrsd.samples import Array, Flags

Function = Callable[[Array], Array]


def covariance(jacobian: Array, variance: float, free: Flags | None = None, held_sigma: float | Array = 0.0) -> Array:
    """A parameter that was held is still in doubt by `held_sigma`, and passes that doubt on to the others."""
    count = jacobian.shape[1]
    free = np.ones(count, dtype=bool) if free is None else free
    normal = jacobian[:, free].T @ jacobian[:, free]
    inverse = np.linalg.inv(normal + (1e-14 * np.trace(normal) + 1e-30) * np.eye(len(normal)))
    influence = np.eye(count)[:, ~free]
    influence[free] = -inverse @ jacobian[:, free].T @ jacobian[:, ~free]
    influence *= np.broadcast_to(held_sigma, count)[~free]
    result: Array = influence @ influence.T
    result[np.ix_(free, free)] += variance * inverse
    return result


def sigma_of(function: Function, at: Array, parameter_covariance: Array) -> Array:
    """The standard deviation of each element of `function(at)`."""
    jacobian = np.atleast_2d(approx_fprime(at, lambda each: function(each).ravel()))
    variances = np.einsum("ij,jk,ik->i", jacobian, parameter_covariance, jacobian)
    sigma: Array = np.sqrt(np.abs(variances)).reshape(function(at).shape)
    return sigma


def robust_sigma(residuals: Array) -> float:
    return 1.4826 * float(np.median(np.abs(residuals)))


def correlation_length(residuals: Array) -> float:
    """How many neighbouring residuals are worth one independent one. Real errors wander, and do not average away."""
    centred = residuals - residuals.mean()
    if len(centred) < 20 or not centred.any():
        return 1.0
    spectrum = np.fft.rfft(centred, 2 * len(centred))
    correlation = np.fft.irfft(spectrum * spectrum.conj())[: len(centred)] / (centred @ centred)
    return max(1.0, float(2 * correlation[: np.argmax(correlation < 0)].sum() - 1))
