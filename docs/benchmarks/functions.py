"""Standard test functions for emulators, each with the bounds of its inputs."""

import numpy as np


def borehole(rw, r, Tu, Hu, Tl, Hl, L, Kw):
    log = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def otl_circuit(Rb1, Rb2, Rf, Rc1, Rc2, beta):
    base, gain = 12 * Rb2 / (Rb1 + Rb2), beta * (Rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * Rf + 0.74 * Rf * gain / Rc1) / (gain + Rf)


def piston(M, S, V0, k, P0, Ta, T0):
    force, gas = P0 * S + 19.62 * M - k * V0 / S, P0 * V0 * Ta / T0
    volume = S / (2 * k) * (np.sqrt(force**2 + 4 * k * gas) - force)
    return 2 * np.pi * np.sqrt(M / (k + S**2 * gas / volume**2))


def wing_weight(Sw, Wfw, A, sweep, q, taper, tc, Nz, Wdg, Wp):
    cos = np.cos(np.radians(sweep))
    shape = (A / cos**2) ** 0.6 * taper**0.04 * (100 * tc / cos) ** -0.3
    return 0.036 * Sw**0.758 * Wfw**0.0035 * q**0.006 * shape * (Nz * Wdg) ** 0.49 + Sw * Wp


def friedman(a, b, c, d, e):
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def franke(x, y):
    x, y = 9 * x, 9 * y
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def g_function(*x):
    """Sobol's g-function, which has a crease in every input, each weaker than the last."""
    weaknesses = (0, 1, 4.5, 9, 99, 99)
    return np.prod([(abs(4 * u - 2) + a) / (1 + a) for u, a in zip(x, weaknesses, strict=True)], 0)


def welch(*x):
    """Welch and others' screening function: 20 inputs, of which six matter much."""
    slopes = [
        0,
        0.05,
        0.08,
        0,
        1,
        -0.03,
        0.03,
        0,
        -0.09,
        -0.01,
        -0.07,
        0,
        0,
        -0.04,
        0.06,
        0,
        -0.01,
        -0.03,
        -5,
        0,
    ]
    curved = 5 * x[11] / (1 + x[0]) + 5 * (x[3] - x[19]) ** 2 + 40 * x[18] ** 3 + 0.25 * x[12] ** 2
    return curved + np.dot(slopes, x)


def gaussian_peak(*x):
    """Genz's Gaussian peak, off centre, with each input weaker than the last."""
    return np.exp(-sum((3 / (k + 2) * (u - 0.3 - k / 50)) ** 2 for k, u in enumerate(x)))


FUNCTIONS = {
    "borehole": (borehole, [
        (0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110),
        (63.1, 116), (700, 820), (1120, 1680), (9855, 12_045),
    ]),
    "OTL circuit": (otl_circuit, [
        (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300),
    ]),
    "piston": (piston, [
        (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000),
        (90_000, 110_000), (290, 296), (340, 360),
    ]),
    "wing weight": (wing_weight, [
        (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45),
        (0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08),
    ]),
    "Friedman": (friedman, [(0, 1)] * 5),
    "Franke": (franke, [(0, 1)] * 2),
}  # fmt: skip

OTHER_FUNCTIONS = {
    "Gaussian peak": (gaussian_peak, [(0, 1)] * 20),
    "Welch": (welch, [(-0.5, 0.5)] * 20),
}

# The usual hard cases of sensitivity analysis, whose indices are known exactly.
SENSITIVITY_FUNCTIONS = {
    "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3),
    "g-function": (g_function, [(0, 1)] * 6),
}
