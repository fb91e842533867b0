"""Two standard reliability problems, which fail where the response is below zero.

Each comes with the distributions of its inputs, which also serve as `bounds`.
"""

import numpy as np
from scipy.stats import norm


def branches(a, b):
    """Return the four limit states of a series system with k=6, one to a row."""
    bend, along, gap = 3 + 0.1 * (a - b) ** 2, (a + b) / np.sqrt(2), 6 / np.sqrt(2)
    return np.array([bend - along, bend + along, gap + (a - b), gap - (a - b)])


def four_branch(a, b):
    """The series system fails with its weakest branch, with a probability of 0.0044."""
    return branches(a, b).min(axis=0)


def oscillator(mass, first_spring, second_spring, yielding, force, duration):
    """An undamped oscillator under a rectangular pulse fails with a probability of 0.029."""
    stiffness = first_spring + second_spring
    swing = 2 * force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2)
    return 3 * yielding - np.abs(swing)


RELIABILITY = {
    "four-branch": (four_branch, [norm(), norm()]),
    "oscillator": (oscillator, [
        norm(1, 0.05), norm(1, 0.1), norm(0.1, 0.01), norm(0.5, 0.05), norm(1, 0.2), norm(1, 0.2),
    ]),
}  # fmt: skip
