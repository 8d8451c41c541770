"""An unscented Kalman filter with additive noise."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from buswarden.filters.covariance import Array, repair, square_root

Model = Callable[[Array], ArrayLike]


class UnscentedFilter:
    """Scaled sigma points (van der Merwe). A model maps one state vector to a vector or a number."""

    def __init__(
        self,
        state: ArrayLike,
        covariance: ArrayLike,
        *,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        self.state: Array = np.array(state, dtype=float, ndmin=1)
        self.covariance = repair(_matrix(covariance, self.state.size))
        size = self.state.size
        self._spread = alpha**2 * (size + kappa)
        if self._spread <= 0:
            raise ValueError("alpha and kappa leave the sigma points no spread")
        self._mean_weights = np.full(2 * size + 1, 0.5 / self._spread)
        self._mean_weights[0] = 1 - size / self._spread
        self._covariance_weights = self._mean_weights.copy()
        self._covariance_weights[0] += 1 - alpha**2 + beta

    def predict(self, process_noise: ArrayLike, transition: Model | None = None) -> None:
        """Move one step on. Without a transition the state is a random walk.

        A noise is a covariance matrix, a vector of variances, or one variance for all.
        """
        if transition is not None:
            self.state, self.covariance, _ = self._transform(transition)
        self.covariance = repair(self.covariance + _matrix(process_noise, self.state.size))

    def update(self, measured: ArrayLike, noise: ArrayLike, observation: Model) -> tuple[Array, Array]:
        """Take in a measurement. Returns the innovation and its covariance."""
        expected, spread, cross = self._transform(observation)
        spread = repair(spread + _matrix(noise, expected.size))
        innovation = np.asarray(measured, dtype=float) - expected
        if not np.isfinite(innovation).all():
            raise ValueError("the measurement holds a non-number")
        gain = np.linalg.solve(spread, cross.T).T
        self.state = self.state + gain @ innovation
        self.covariance = repair(self.covariance - gain @ spread @ gain.T)
        return innovation, spread

    def _transform(self, model: Model) -> tuple[Array, Array, Array]:
        """Mean and covariance of the model's output, and its covariance with the state."""
        columns = np.sqrt(self._spread) * square_root(self.covariance).T
        offsets = np.vstack([np.zeros(self.state.size), columns, -columns])
        images = np.array([np.atleast_1d(model(self.state + offset)) for offset in offsets], dtype=float)
        mean = self._mean_weights @ images
        weighted = self._covariance_weights[:, None] * (images - mean)
        return mean, (images - mean).T @ weighted, offsets.T @ weighted


def _matrix(variances: ArrayLike, size: int) -> Array:
    given = np.asarray(variances, dtype=float)
    return given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))
