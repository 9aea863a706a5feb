"""Errors through the whole chain at 1 kHz, against closed forms and independent solutions.

python -m benchmarks.accuracy [FOLDER]    hybrid tests also use four PEER records from the folder
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import show
from calibration.automatic import calibrate_rig
from hil.prediction.forecast import forecast, largest_scale
from hil.procedures.correction import run_corrected
from hil.procedures.operator import Operator
from hil.procedures.running import run_test
from hil.setup.plan import make_plan
from tests import reference
from tests.calibration import test_automatic
from tests.calibration.test_fits import wu_errors
from tests.hil import test_hybrid
from tests.hil.test_harmonic_tests import achieved_damping
from tests.lab import make_rig, make_test, record

RECORDS = (
    "RSN6_IMPVALL.I_I-ELC180.AT2",
    "RSN753_LOMAP_CLS090.AT2",
    "RSN949_NORTHR_ARL090.AT2",
    "RSN125_FRIULI.A_A-TMZ000.AT2",
)


def rig(**truth):
    return make_rig(rate_hz=1000, simulation=truth)


def harmonic(folder):
    worst = 100 * np.abs([wu_errors(folder, group, opening, 1000) for group in range(4) for opening in range(4)]).max(
        axis=0
    )
    for name, (loss, frequency) in zip(("decay", "forced"), worst, strict=True):
        show(f"Wu's Table 2, {name}, worst of 16, %", head_loss=loss, frequency=frequency)
    errors = []
    for ratio in (0.2, 0.4, 0.6, 0.8):
        steps = run_test(
            rig(), make_test({"blocking_ratio": ratio}, kind="stepped_sine", amplitude_m=0.04), folder, fast=True
        ).steps
        errors += [
            s["amplitude_m"] / reference.wu_amplitude(math.tau * s["frequency_hz"], 0.04, reference.wu_head_loss(ratio))
            - 1
            for s in steps
        ]
    show("steady amplitudes, %", points=len(errors), worst=100 * np.abs(errors).max())
    for valve in ({"law": "instantaneous"}, {"law": "envelope"}, {"law": "fixed", "blocking_ratio": 0.7}):
        runs = (
            record(rig(), make_test(valve, amplitude_m=size, frequency_hz=0.465), folder)
            for size in (0.004, 0.008, 0.02, 0.04)
        )
        ratios = [achieved_damping(run, 0.465, 30, 52) for run in runs]
        show(f"damping ratio, {valve['law']}, 4 to 40 mm", least=min(ratios), most=max(ratios))


def automatic(folder):
    for name in test_automatic.VALVES:
        valved = rig(**test_automatic.truth(name))
        result = calibrate_rig(valved, folder, fast=True)
        loss, frequency = test_automatic.errors(result, name)
        tests = (
            make_test({"blocking_ratio": each.blocking_ratio}, kind="stepped_sine", amplitude_m=0.04)
            for each in result.fit.openings
        )
        stepped = sum(
            run_test(make_rig(simulation=test_automatic.truth(name)), test, folder, fast=True).table_time_s
            for test in tests
        )
        show(
            f"calibrate rig, {name} valve",
            head_loss_pc=100 * loss,
            frequency_pc=100 * frequency,
            table_s=result.table_time_s,
            stepped_sine_s=stepped,
            ratio=result.table_time_s / stepped,
        )


def fitted(sources, building):
    """A test of each record, scaled to four fifths of what the table allows."""
    for source in sources:
        plan = make_plan(rig(), make_test(hybrid=building, kind="record", peak_g=0.05, **source))
        yield {"kind": "record", "peak_g": 0.04 * largest_scale(plan, forecast(plan)), **source}


def hybrid(folder, sources):
    cases = (
        ("one storey", test_hybrid.ONE_STOREY, 1, (0.01, 0.025, 0.04)),
        ("ten storeys", test_hybrid.TEN_STOREYS, 857, (0.025, 0.04)),
    )
    for name, structure, count, delays in cases:
        for compensation in (True, False):
            building = {"structure": structure, "count": count, "compensation": compensation, "energy_error": 10}
            tests = [make_test(hybrid=building, **excitation) for excitation in fitted(sources, building)]
            errors = 100 * np.array(
                [
                    test_hybrid.errors(record(rig(table_delay_s=d), t, folder), structure, count)
                    for t in tests
                    for d in delays
                ]
            )
            spans = {
                key: f"{low:.2f} to {high:.2f}"
                for key, low, high in zip(("tracking", "response"), errors.min(0), errors.max(0), strict=True)
            }
            show(f"hybrid, {name}, compensation {compensation}, % RMS", runs=len(errors), **spans)
    for law in ("instantaneous", "envelope"):
        peaks = {
            f"{n} N": test_hybrid.peak_magnification(folder, n, {"law": law, "damping_ratio": 0.0537})
            for n in (4, 12.6, 40)
        }
        show(f"peak magnification, {law}", **peaks)
    plans = [make_plan(rig(), make_test(**excitation)) for excitation in fitted(sources, None)]
    errors = 100 * np.array(
        [[each.tracking.rms_error for each in run_corrected(plan, folder, Operator(), 1, fast=True)] for plan in plans]
    )
    show("earthquake replay, worst % RMS", uncorrected=errors[:, 0].max(), corrected_once=errors[:, 1].max())


def main(records=None):
    sources = [{"seed": 1}, *({"file": str(Path(records, name).absolute())} for name in RECORDS if records)]
    for part in (harmonic, automatic, lambda folder: hybrid(folder, sources)):
        with tempfile.TemporaryDirectory() as name:
            part(Path(name))


if __name__ == "__main__":
    main(*sys.argv[1:])
