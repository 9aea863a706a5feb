"""The laws and the fits on simulated rigs with the effects of real water, and on ones that obey the equation."""

import tempfile

import numpy as np

from benchmarks.measuring import show
from tests.calibration import trials
from tests.calibration.test_real_water import fitted
from tests.hil.test_real_water import law_on
from tests.lab import make_rig
from tests.real_water import DESK, LARGE


def laws(folder):
    rig = make_rig("rig-realistic", rate_hz=200)
    for law in ("envelope", "instantaneous"):
        for trim in (True, False):
            achieved = {f"table_{mm}_mm": law_on(rig, folder, mm / 1000, law, trim)[0] for mm in (5, 10, 20, 40)}
            show(f"{law}, asked for 0.1, trim = {trim}", **achieved)


def curves(name, tube, start, noise, count=40):
    fits = [fitted(tube, start, noise, seed) for seed in range(count)]
    clear = [point for fit in fits for point in fit.damping_curve if point.amplitude > 25 * noise]
    pairs = [(point.damping_ratio, tube.damping_ratio(point.amplitude)) for point in clear]
    show(
        name,
        worst_error=max(abs(found.value / truth - 1) for found, truth in pairs),
        intervals_hold=np.mean([found.low <= truth <= found.high for found, truth in pairs]),
        warned=np.mean([not fit.obeys_equation for fit in fits]),
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        laws(folder)
    curves("large tube", LARGE, 0.1, 2e-4)
    curves("desk tube", DESK, 0.015, 4e-5)
    for forced in (False, True):
        for correlation_s in (0, 0.3):
            fits = [trials.trial(seed, correlation_s, forced, 0.0) for seed in range(100)]
            show(
                f"ideal tube, {'forced' if forced else 'decay'}, noise correlated over {correlation_s} s",
                split_doubted=np.mean([not fit.obeys_equation for fit in fits]),
                any_warning=np.mean([bool(fit.warnings) for fit in fits]),
            )


if __name__ == "__main__":
    main()
