"""The declared tolerances as priors, given up where the data contradict them."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh

from buswarden.network.arrays import Flags, Floats

_CONTRADICTED = 4.0
# Explanations whose scores, which are twice their log-odds, lie this close cannot be told apart.
_RIVALS, _TAIL, _ROOM = 8.0, 4.0, 2.0


class Posterior(NamedTuple):
    mean: Floats
    covariance: Floats
    widened: Flags
    """The parameters that the data put outside their tolerance, and any that might be so in their place."""


def posterior(information: Floats, pull: Floats, prior: Floats) -> Posterior:
    """From the likelihood's normal equations, and each parameter's prior sigma about zero.

    The parameter that best explains a contradiction gets a prior as wide as it needs, and so on until none
    is left. A normal prior alone would smear one wrong resistance over every sensor nearby.
    """
    scaled = information * np.outer(prior, prior)
    covariance = np.linalg.inv(scaled + np.eye(len(prior)))
    mean, learnt = covariance @ (pull * prior), np.einsum("ij,ij->i", covariance, scaled)
    widened = np.zeros(len(prior), dtype=bool)
    while True:
        informed = ~widened & (learnt > 1e-12)
        size = np.abs(mean) * informed / np.where(informed, learnt, 1)
        surprise = size * np.abs(mean)
        if not (contradicted := surprise > _CONTRADICTED**2).any():
            return Posterior(mean * prior, covariance * np.outer(prior, prior), widened)
        score = np.where(informed, surprise - _TAIL * np.log(np.maximum(size, 1)), -np.inf)
        best = int(np.where(contradicted, score, -np.inf).argmax())
        alike = np.abs(covariance[best]) > 0.5 * np.sqrt(np.abs(learnt * learnt[best]))
        rivals = np.union1d(np.flatnonzero(alike & (score > score[best] - _RIVALS)), [best])
        # Woodbury's identity, for taking precision out of these priors.
        removed = 1 - 1 / (_ROOM * size[rivals]) ** 2
        columns = covariance[:, rivals]
        gain = columns @ pinvh(np.diag(1 / removed) - columns[rivals], rtol=1e-14)
        mean, covariance = mean + gain @ mean[rivals], covariance + gain @ columns.T
        learnt, widened[rivals] = learnt - np.einsum("ij,ij->i", gain, columns), True
