"""Solutions written straight from the papers with SciPy. Nothing here uses the package under test."""

import numpy as np
from scipy.integrate import solve_ivp

G = 9.81
B, H, AREA = 1.15, 0.575, 0.0225
L = B + 2 * H
OMEGA = 2 * np.pi * 0.4727
"""Wu's group II, with its measured frequency."""

WU_TABLE_2 = [
    # B, H, measured frequency in Hz, head loss at 20, 40, 60 and 80 % blocked
    (0.85, 0.6375, 0.4923, (3.96, 6.10, 12.80, 54.50)),
    (1.15, 0.575, 0.4727, (3.55, 5.80, 12.40, 54.00)),
    (1.45, 0.4833, 0.4595, (3.40, 5.70, 12.50, 59.00)),
    (1.75, 0.375, 0.4516, (3.40, 5.55, 12.00, 56.00)),
]
TEN_STOREYS = {
    "mass_kg": [1e3 * m for m in (179, 170, 161, 152, 143, 134, 125, 116, 107, 98)],
    "stiffness_n_m": [1e6 * k for k in (62.47, 59.26, 56.14, 53.02, 49.91, 46.79, 43.67, 40.55, 37.43, 34.31)],
}


def wu_head_loss(ratio):
    return (2.1 * ratio**0.1 - 0.6 * ratio) ** 1.6 / (1 - ratio) ** 2


def wu_amplitude(omega, table_m, head_loss, natural=OMEGA):
    """Wu's Eq. 12 for group II."""
    a, b, force = natural**2 - omega**2, 8 * head_loss / (2 * L) * omega**2 / (3 * np.pi), B / L * table_m * omega**2
    return np.sqrt(2 * force**2 / (a**2 + np.sqrt(a**4 + 4 * b**2 * force**2)))


def level_history(time, head_loss, viscous=0.0, start=0.0, acceleration=lambda t: 0.0, natural=OMEGA):
    def slope(t, state):
        y, v = state
        return v, -2 * viscous * natural * v - head_loss / (2 * L) * abs(v) * v - natural**2 * y - B / L * acceleration(
            t
        )

    return solve_ivp(slope, (time[0], time[-1]), (start, 0), "DOP853", time, rtol=1e-10, atol=1e-12, max_step=0.2).y[0]


def building_history(
    time,
    ground,
    mass_kg,
    stiffness_n_m,
    damping_ratio,
    head_loss,
    count=1,
    natural=OMEGA,
    tube=(B, L, AREA),
    **accuracy,
):
    """Floor displacements of a shear building with `count` plain tubes on top (Sadek et al., Eq. 2.5)."""
    n, (width, length, area) = len(mass_kg), tube
    floors, springs = np.diag(mass_kg), np.zeros((n + 1, n + 1))
    for storey, k in enumerate(stiffness_n_m):
        springs[storey : storey + 2, storey : storey + 2] += k * np.array([[1, -1], [-1, 1]])
    stiffness = springs[1:, 1:]
    squares, shapes = np.linalg.eig(np.linalg.solve(floors, stiffness))
    order = np.argsort(squares)
    rates = 2 * np.broadcast_to(damping_ratio, n) * np.sqrt(squares[order])
    damping = floors @ shapes[:, order] @ np.diag(rates) @ np.linalg.inv(shapes[:, order])
    liquid, mass = 1000 * area * length * count, np.eye(n + 1)
    mass[:n, :n] = floors
    mass[n - 1, n - 1] += liquid
    mass[n - 1, n], mass[n, n - 1] = liquid * width / length, width / length
    inverse, shaken = np.linalg.inv(mass), mass[:, :n].sum(axis=1)

    def slope(t, state):
        u, v = state[: n + 1], state[n + 1 :]
        forces = -shaken * np.interp(t, time, ground)
        forces[:n] -= damping @ v[:n] + stiffness @ u[:n]
        forces[n] -= head_loss / (2 * length) * abs(v[n]) * v[n] + natural**2 * u[n]
        return np.concatenate([v, inverse @ forces])

    accuracy = accuracy or {"rtol": 1e-5, "atol": 1e-8, "max_step": 0.02}
    return solve_ivp(slope, (time[0], time[-1]), np.zeros(2 * n + 2), t_eval=time, **accuracy).y[:n]


def phasor(time, values, omega):
    basis = np.c_[np.sin(omega * time), np.cos(omega * time), np.ones(len(time))]
    return complex(*np.linalg.lstsq(basis, values)[0][:2])


def relative_rms(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)
