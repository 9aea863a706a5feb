"""The benchmark of Silva et al. 2020, from its published figures. Nothing here uses the package under test."""

import numpy as np

MASS, DAMPING, STIFFNESS = 29.13, 114.2, 1.19e6
FRAME = np.array(
    [[26054884, -23133939, 5937035], [-23133939, 32560774, -14419971], [5937035, -14419971, 9267276]], float
)


def actuator(servo=1.0, valve=1.0, coupling=1.0):
    """For [simulation]. Each argument is a factor on one of its parameters."""
    gain = 2.1283e13 * servo
    load = np.polyadd(np.polymul([1, 3.3], [MASS, DAMPING, STIFFNESS]), [4.2297e6 * coupling, 0])
    denominator = np.polyadd(np.polymul([1, 425 * valve, 9.9976e4], load), [gain])
    return {"numerator": [1.0261 * gain], "denominator": denominator.tolist()}
