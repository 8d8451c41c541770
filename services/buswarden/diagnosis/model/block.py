"""A few sums of rows, with what is known of them before any frame is looked at."""

import numpy as np

from buswarden.diagnosis.model.noise import Noise
from buswarden.network.arrays import Floats, dense_block
from buswarden.network.relations import Relations


class Block:
    """The errors of the `owners`. Tables have a line a sum, and a column for each of `columns`."""

    def __init__(self, relations: Relations, noise: Noise, owners: tuple[int, ...]) -> None:
        rows, self.owners = relations.rows, owners
        self.weights, self.columns = weights, columns = dense_block(relations.errors, owners)
        self.magnitude = np.abs(weights)
        self.pattern = np.sign(self.magnitude).T
        """With a line a row: 1 for each sum that it is in."""
        self.offsets, self.gains = rows.offset[columns], rows.gain[columns]
        self.wander: Floats = (self.magnitude * self.offsets).max(axis=1, initial=0.0)
        """A change smaller than one sensor's own offset bound is no fault."""
        loadings = weights * noise.own[columns]
        if noise.shared is not None:
            loadings = np.hstack([loadings, weights @ noise.shared[columns]])
        self.covariance: Floats = loadings.dot(loadings.T)
        """Of the sums' noise in one frame."""
        self.noise: Floats = np.maximum(np.sqrt(self.covariance.diagonal()), 1e-12)
        self.colour = [0.0] * len(owners)
        """Correlation of each sum's noise from one sample to the next."""
        if noise.colour is not None:
            variance = (weights * rows.noise[columns]) ** 2
            colour = variance @ noise.colour[columns] / np.maximum(variance.sum(axis=1), 1e-300)
            self.colour = colour.tolist()
