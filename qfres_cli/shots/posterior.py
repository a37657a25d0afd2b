"""Estimate a mean parity z = cos(angle) from shots at several depths.

At a depth of m runs, the mean parity is offset + contrast cos(m angle). That has many solutions,
so the depths are taken in rising order. Before any shot, all angles from 0 to pi are equally
likely. The posterior is held in a few cells, which are halved as it narrows: only the likeliest
halves are kept, wherever they lie, so time and memory do not grow with the precision.
"""

import numpy as np

from qfres_cli.core.arrays import Array

_CELLS = 64
"""With half as many, about one parity in 50,000 lost its true answer."""
_WIDEST = 0.8
"""Of a cell, in standard errors. Cells so wide lose about 2% of what the shots tell."""
_SLAB = 512
"""So many parities are worked out together, which keeps them in the processor's cache."""
_NEVER = 1e-16
"""The least chance of any outcome, which keeps its logarithm finite."""


def parities(depths: Array, facts: Array) -> Array:
    """The posterior means and variances of z, as (2, parities).

    Args:
        depths: The runs of the circuit at each depth.
        facts: The even shots, the odd shots, the offset and the contrast: (4, depths, parities).
    """
    slabs = np.split(facts, range(_SLAB, facts.shape[2], _SLAB), axis=2)
    return np.hstack([_moments(depths, slab) for slab in slabs])


def _log_likelihood(phases: Array, facts: Array) -> Array:
    even, odd, offset, contrast = facts[..., None]
    chance = np.clip(np.cos(phases) * (contrast / 2) + (1 + offset) / 2, _NEVER, 1 - _NEVER)
    return even * np.log(chance) + odd * np.log(1 - chance)


def _information(even: Array, odd: Array, offset: Array, contrast: Array) -> Array:
    """One over the variance that shots leave of a phase. Under noise, it is least at a crest."""
    shots = even + odd
    mean = (even - odd) / (shots + 1)
    squared_slope = np.maximum(contrast**2 - (mean - offset) ** 2, 0)
    return np.maximum(shots * squared_slope / (1 - mean**2 + _NEVER), np.sqrt(shots))


def _moments(depths: Array, facts: Array) -> Array:
    count = facts.shape[2]
    width, information = np.full(count, np.pi / _CELLS), np.zeros(count)
    angles = np.outer(width, np.arange(_CELLS) + 0.5)
    weights = np.zeros_like(angles)  # as logarithms
    for depth, seen in zip(depths, facts.swapaxes(0, 1), strict=True):
        information += depth**2 * _information(*seen)
        while len(wide := np.flatnonzero(information * width**2 > _WIDEST**2)):
            width[wide] /= 2
            step = width[wide, None] / 2
            halves = np.hstack([angles[wide] - step, angles[wide] + step])
            before = np.tile(weights[wide], 2)
            after = before + _log_likelihood(depth * halves, seen[:, wide])
            best = np.argsort(after, axis=1, kind="stable")[:, _CELLS:]
            angles[wide] = np.take_along_axis(halves, best, 1)
            weights[wide] = np.take_along_axis(before, best, 1)
        own = np.flatnonzero(seen[:2].any(axis=0))
        weights[own] += _log_likelihood(depth * angles[own], seen[:, own])
    weights, z = np.exp(weights - weights.max(axis=1, keepdims=True)), np.cos(angles)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = np.vecdot(weights, z)
    return np.stack([mean, np.vecdot(weights, (z - mean[:, None]) ** 2)])
