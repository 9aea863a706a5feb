"""`calibrate table`: the table's frequency response, a low-order model of it, and the band in which that holds."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.saving import save_calibration
from formats.run_file import read_run
from hil.prediction.forecast import forecast, largest_scale
from hil.procedures.operator import Operator
from hil.procedures.running import completed, run_plan
from hil.setup.definition import Test
from hil.setup.plan import WAVEFORM_DT_S, Plan, make_plan
from hil.setup.rig import Calibration, MeasuredTable, Rig
from physics.earthquake import band_noise
from physics.errors import InputError
from physics.estimators import MeasuredResponse, measured_frequency_response
from physics.quantities import Array, peak
from physics.signals import fade
from physics.table_model import TableModel

_DURATION_S = 40.0
_LOWEST_HZ = 0.15
_HIGHEST_HZ = 25.0
_SHARE_OF_LIMITS = 0.4
_KNEE_HZ = 1.5
"""Above it the displacement falls, as the limits on velocity and acceleration demand."""
_LEAST_COHERENCE = 0.9
_FITS_WITHIN = 0.05
_MOST_POLES = 4


@dataclass(frozen=True)
class Identified:
    model: TableModel
    measured: MeasuredResponse
    misfit: float
    """The RMS of the model's relative error, within the trusted band."""


def _fit(
    s: np.ndarray, sent: np.ndarray, came: np.ndarray, weights: Array, poles: int, lag_s: float
) -> tuple[float, TableModel]:
    from scipy.optimize import least_squares

    scale = float(np.abs(s).max())

    def model(values: Array) -> TableModel:
        return TableModel(
            float(values[0]) / scale, tuple((values[1:] / scale ** np.arange(poles + 1)).tolist()), math.inf
        )

    def misfit(values: Array) -> Array:
        left = weights * (model(values).response(s) * sent - came)
        return np.r_[left.real, left.imag]

    def start(delay_s: float) -> Array:
        """With the delay given, the inverse is linear in the other values."""
        terms = (weights * came * (s / scale) ** np.arange(poles + 1)[:, None]).T
        wanted = weights * sent * np.exp(-s * delay_s)
        return np.r_[
            delay_s * scale, np.linalg.lstsq(np.r_[terms.real, terms.imag], np.r_[wanted.real, wanted.imag])[0]
        ]

    first = min(
        (start(share * lag_s + 1e-6) for share in np.linspace(0, 1.1, 23)), key=lambda each: np.sum(misfit(each) ** 2)
    )
    best = least_squares(misfit, first, bounds=([0] + [-np.inf] * (poles + 1), np.inf), x_scale="jac")
    return float(best.cost), model(best.x)


def _band_hz(hz: Array, holds: np.ndarray) -> float:
    """Up to the first three points in a row that fail."""
    failing = np.flatnonzero((np.convolve(~holds, np.ones(3), "valid") == 3) & (hz[:-2] > 2 * _LOWEST_HZ))
    return float(hz[max(failing[0] - 1, 0)] if len(failing) else hz[-1])


def identify(command: Array, position: Array, dt_s: float, highest_hz: float) -> Identified:
    """Both start and end at rest, so the model is fitted to their whole transforms, which have no leakage."""
    from scipy.ndimage import uniform_filter1d

    position = position - position[: max(round(0.05 / dt_s), 1)].mean()
    measured = measured_frequency_response(command, position, dt_s, 4.0, (_LOWEST_HZ, highest_hz))
    coherent_hz = _band_hz(measured.frequency_hz, measured.coherence > _LEAST_COHERENCE)
    if coherent_hz < 1:
        raise InputError("the table's motion does not follow its command even at 1 Hz. Run `check`")
    hz = np.fft.rfftfreq(len(command), dt_s)
    band = (hz >= _LOWEST_HZ) & (hz <= coherent_hz)
    sent, came = (np.fft.rfft(values)[band] for values in (command, position))
    # Between even weights in frequency, and even weights on the motion, which is mostly slow.
    weights = uniform_filter1d(np.abs(sent), 41) ** -0.5
    slow = hz[band] < 1.5
    lag_s = max(-float(np.median(np.angle(came[slow] / sent[slow]) / (math.tau * hz[band][slow]))), dt_s)
    fits = [_fit(1j * math.tau * hz[band], sent, came, weights, poles, lag_s) for poles in range(_MOST_POLES + 1)]
    least = min(cost for cost, _ in fits)
    model = next(model for cost, model in fits if cost <= 1.1 * least)
    error = np.abs(model.response(1j * math.tau * measured.frequency_hz) / measured.response - 1)
    trusted_hz = min(_band_hz(measured.frequency_hz, error < _FITS_WITHIN), coherent_hz)
    if trusted_hz < 1 or not 0.5 < model.denominator[0] < 2:
        raise InputError(
            "no model fits this table even at 1 Hz, or its gain is far from 1. Run `check`, with a small move"
        )
    misfit = math.sqrt(float(np.mean(error[measured.frequency_hz <= trusted_hz] ** 2)))
    return Identified(replace(model, trusted_hz=trusted_hz), measured, misfit)


def probing_noise(highest_hz: float) -> Array:
    """Sampled as a waveform is, with a peak of 1."""
    noise = band_noise(1, _DURATION_S, _LOWEST_HZ, highest_hz, WAVEFORM_DT_S)
    hz = np.fft.rfftfreq(len(noise), WAVEFORM_DT_S)
    shaped = np.fft.irfft(np.fft.rfft(noise) / (1 + (hz / _KNEE_HZ) ** 2) ** 0.75, len(noise))
    shaped *= fade(len(shaped), 400, 400)
    return shaped / peak(shaped)


def _plan(rig: Rig, highest_hz: float) -> Plan:
    """With the valve shut, and with no earlier model between the command and the table."""
    bare = rig.model_copy(update={"calibrated": rig.calibrated.model_copy(update={"table": None, "table_lag_s": None})})
    noise = probing_noise(highest_hz)

    def of_size(amplitude_m: float) -> Plan:
        excitation = {
            "kind": "random",
            "amplitude_m": amplitude_m,
            "duration_s": _DURATION_S,
            "low_hz": _LOWEST_HZ,
            "high_hz": highest_hz,
        }
        valve = {"blocking_ratio": min(rig.valve.blocking_range[1], 0.95 if rig.has_valve else 0.2)}
        test = Test.model_validate({"name": "table", "excitation": excitation, "valve": valve})
        return replace(make_plan(bare, test), waveforms={"target": amplitude_m * noise})

    trial = of_size(rig.limits.table_stroke_m)
    return of_size(_SHARE_OF_LIMITS * rig.limits.table_stroke_m * largest_scale(trial, forecast(trial)))


@dataclass(frozen=True)
class TableCalibration:
    identified: Identified
    calibration: Calibration
    calibration_file: Path
    run_file: Path
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        model = self.identified.model
        return {
            "lag_s": model.lag_s,
            "gain": 1 / model.denominator[0],
            "delay_s": model.delay_s,
            "denominator": list(model.denominator[::-1]),
            "trusted_hz": model.trusted_hz,
            "misfit": self.identified.misfit,
            "calibration_file": self.calibration_file,
            "run_file": self.run_file,
            "warnings": self.warnings,
        }


def calibrate_table(rig: Rig, out: Path, operator: Operator, *, fast: bool) -> TableCalibration:
    """The file that it writes keeps whatever the rig's calibration already holds."""
    if rig.table.kind != "position" or rig.is_inertial:
        raise InputError("only a position servo that we drive, with a position sensor, can be identified")
    highest_hz = min(_HIGHEST_HZ, rig.loop.rate_hz / 10)
    result = completed(run_plan(_plan(rig, highest_hz), out, operator, fast=fast))
    run = read_run(result.run_file)
    time = run.true_time()
    even = np.arange(0, time[-1], 1 / run.rate_hz)
    command, position = (np.interp(even, time, run[name]) for name in ("table_command", "table_position"))
    found = identify(command, position, 1 / run.rate_hz, highest_hz)
    model = found.model
    table = MeasuredTable(
        delay_s=model.delay_s,
        denominator=list(model.denominator[::-1]),
        trusted_hz=model.trusted_hz,
        rate_hz=run.rate_hz,
    )
    known = rig.calibrated
    calibration = known.model_copy(
        update={
            **({"format_version": 2} if known.sources else rig.stamp()),
            "table": table,
            "table_lag_s": model.lag_s,
            "table_gain": 1 / model.denominator[0],
            "sources": [*known.sources, run.path.name],
        }
    )
    warnings = list(result.warnings)
    if model.trusted_hz < 0.5 * highest_hz:
        warnings.append(f"the model holds only up to {model.trusted_hz:.3g} Hz. Faster motion will not be corrected")
    return TableCalibration(found, calibration, save_calibration(calibration, out), run.path, warnings)
