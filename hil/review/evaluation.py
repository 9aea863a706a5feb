"""Judging a hybrid test against the same building computed in full, with and without its damper."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from formats.run_file import Run, read_run
from hil.control.events import Changed, events_in
from hil.hybrid.feed_forward import ticks_ahead
from hil.prediction.computed import computed_response, plan_system
from hil.review.analysis import active_samples, excitation_time, run_tracking
from hil.setup.definition import CustomLaw, Fixed
from hil.setup.plan import WAVEFORM_DT_S, plan_of
from physics.quantities import Array, peak, rms
from physics.response import Loading, time_history
from physics.signals import second_difference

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
    if forces := plan.floor_forces():
        model = plan.rig.table_model() if plan.test.hybrid.compensation else None
        waited_s = ticks_ahead(model, 1 / run.rate_hz) / run.rate_hz if model else 0.0
        played = np.arange(len(plan.waveforms["target"])) * WAVEFORM_DT_S + waited_s
        loading = Loading.on_floors(
            loading.dt_s, {floor: np.interp(time, played, each, 0, 0) for floor, each in forces.items()}
        )
    error = (run["table_position"] - run["table_target"])[part]
    sway = run[f"floor_{plan.floor}_displacement"][part]
    tested = even(f"floor_{structure.floors}_displacement")
    law = plan.test.valve
    if isinstance(law, CustomLaw) or events_in(run, Changed):  # A report runs no code that a file names.
        openings = even("valve_command").tolist()
        law = Fixed.model_construct(
            blocking_ratio=openings[0], schedule=list(zip(time.tolist(), openings, strict=True))
        )
    computed = computed_response(plan, loading, law)
    reference = np.interp(time, computed.time_s, computed.displacement_m[-1])
    alone = time_history(plan_system(plan, None), loading)
    bare = alone.displacement_m[-1]
    every_tick = second_difference(run[f"floor_{structure.floors}_displacement"][part], 1 / run.rate_hz)
    shaking = (every_tick + run["ground_acceleration"][part])[1:-1][
        run["lost_time"][part][1:-1] + run["lost_time"][part][2:] == 0
    ]
    table = run_tracking(run)
    criteria = {
        "j1_lag_s": table.lag_s,
        "j2_tracking_rms": table.rms_error,
        "j3_tracking_peak": table.peak_error,
        "j2_against_sway": rms(error) / (rms(sway) or 1.0),
        "j3_against_sway": peak(error) / (peak(sway) or 1.0),
        "j4_response_rms": rms(tested - reference) / (rms(reference) or 1.0),
        "j5_response_peak": peak(tested - reference) / (peak(reference) or 1.0),
        "peak_with_damper_m": peak(tested),
        "peak_without_damper_m": peak(bare),
        "rms_with_damper_m": rms(tested),
        "rms_without_damper_m": rms(bare),
        "peak_acceleration_with_damper_m_s2": peak(shaking),
        "peak_acceleration_without_damper_m_s2": peak(alone.acceleration_m_s2[-1]),
        "rms_acceleration_with_damper_m_s2": rms(shaking),
        "rms_acceleration_without_damper_m_s2": rms(alone.acceleration_m_s2[-1]),
    }
    return Evaluation(time, tested, reference, bare, criteria)


def criteria_of(run_file: Path) -> dict[str, float] | None:
    """For the end of a run. A long one is left to `report`, so that running needs no more memory than a short one."""
    evaluation = evaluate(read_run(run_file)) if run_file.stat().st_size < _LARGEST_AT_ONCE_BYTES else None
    return evaluation.criteria if evaluation else None
