"""Judging a hybrid test against the same building computed in full, with and without its damper."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from formats.run_file import Run, read_run
from hil.control.events import Changed, events_in
from hil.prediction.computed import computed_response, plan_system
from hil.review.analysis import active_samples, excitation_time, run_tracking
from hil.setup.definition import CustomLaw, Fixed
from hil.setup.plan import WAVEFORM_DT_S, plan_of
from physics.quantities import Array, peak, rms
from physics.response import Loading, time_history

_LARGEST_AT_ONCE_BYTES = 200 * 2**20


@dataclass(frozen=True)
class Evaluation:
    """The top floor's displacement against the ground, three ways, and J1 to J5 (Silva et al. 2020)."""

    time_s: Array
    tested_m: Array
    reference_m: Array
    bare_m: Array
    criteria: dict[str, float]


def evaluate(run: Run) -> Evaluation | None:
    """The reference has the damper as calibrated, so J4 and J5 include whatever the calibration lacks."""
    plan = plan_of(run)
    part = active_samples(run)
    structure = plan.structure()
    if not plan.test.hybrid or structure is None or part.stop < 100 or not np.ptp(run["table_target"][part]):
        return None
    stride = max(int(WAVEFORM_DT_S * run.rate_hz), 1)
    recorded = excitation_time(run)[part]
    time = np.arange(0, round(recorded[-1] * run.rate_hz) + 1, stride) / run.rate_hz

    def even(channel: str) -> Array:
        return np.interp(time, recorded, run[channel][part])

    loading = Loading.of(stride / run.rate_hz, even("ground_acceleration"), even("applied_force"))
    tested = even(f"floor_{structure.floors}_displacement")
    law = plan.test.valve
    if isinstance(law, CustomLaw) or events_in(run, Changed):  # A report runs no code that a file names.
        openings = even("valve_command").tolist()
        law = Fixed.model_construct(
            blocking_ratio=openings[0], schedule=list(zip(time.tolist(), openings, strict=True))
        )
    computed = computed_response(plan, loading, law)
    reference = np.interp(time, computed.time_s, computed.displacement_m[-1])
    bare = time_history(plan_system(plan, None), loading).displacement_m[-1]
    table = run_tracking(run)
    criteria = {
        "j1_lag_s": table.lag_s,
        "j2_tracking_rms": table.rms_error,
        "j3_tracking_peak": table.peak_error,
        "j4_response_rms": rms(tested - reference) / (rms(reference) or 1.0),
        "j5_response_peak": peak(tested - reference) / (peak(reference) or 1.0),
        "peak_with_damper_m": peak(tested),
        "peak_without_damper_m": peak(bare),
        "rms_with_damper_m": rms(tested),
        "rms_without_damper_m": rms(bare),
    }
    return Evaluation(time, tested, reference, bare, criteria)


def criteria_of(run_file: Path) -> dict[str, float] | None:
    """For the end of a run. A long one is left to `report`, so that running needs no more memory than a short one."""
    evaluation = evaluate(read_run(run_file)) if run_file.stat().st_size < _LARGEST_AT_ONCE_BYTES else None
    return evaluation.criteria if evaluation else None
