"""How often the 95 % intervals hold the truth, over 200 seeded trials for each kind of noise."""

import tempfile

import numpy as np

from benchmarks.measuring import show
from calibration.automatic import calibrate_rig
from tests import reference
from tests.calibration.test_automatic import VALVES, truth
from tests.calibration.trials import coverage
from tests.lab import make_rig


def whole_rig(seed, correlation_s):
    simulation = truth("butterfly", seed=seed, level_noise_time_s=correlation_s)
    with tempfile.TemporaryDirectory() as folder:
        fit = calibrate_rig(make_rig(rate_hz=100, simulation=simulation), folder, fast=True).fit

    def holds(estimate, value):
        return estimate.low <= value <= estimate.high

    return (
        holds(fit.natural_frequency_rad_s, reference.OMEGA),
        holds(fit.viscous_damping_ratio, simulation["viscous_damping_ratio"]),
        np.mean([holds(each.head_loss, VALVES["butterfly"](each.blocking_ratio)) for each in fit.openings]),
    )


def main():
    show("forced, white noise on the table's sensor too", **coverage(200, 0, True, table_noise_m=0.0005))
    for noise, correlation_s in (("white", 0), ("coloured", 0.3)):
        for forced in (False, True):
            show(f"{'forced' if forced else 'decay'}, {noise} noise", **coverage(200, correlation_s, forced))
        frequency, viscous, head_loss = np.mean([whole_rig(seed, correlation_s) for seed in range(200)], axis=0)
        show(f"calibrate rig, {noise} noise", frequency=frequency, viscous=viscous, head_loss=head_loss)


if __name__ == "__main__":
    main()
