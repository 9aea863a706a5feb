"""`calibrate rig`: a short burst at each opening, one fit of them all, and a closed-loop test of the result."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calibration.fit import fit_forced
from calibration.orifice import rising
from calibration.recording import Recording, from_run
from calibration.result import Fit
from calibration.saving import save_calibration
from drivers.simulated.settings import Plates
from formats.run_file import Run, read_run
from hil.prediction.forecast import forecast, largest_scale
from hil.procedures.operator import Operator
from hil.procedures.running import RunResult, check_permission, completed, run_plan
from hil.review.analysis import steady_state
from hil.setup.definition import Test
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Calibration, Rig
from physics.damper import GAS_LINEAR_FRACTION
from physics.quantities import rms
from physics.tracking import tracking
from physics.valve import ValveMotion

_SPREAD = (0.0, 0.17, 0.39, 0.61, 0.72, 0.83, 0.94, 1.0)
"""Of the valve's range. They crowd towards the shut end, where η climbs fastest."""
_DRIVE_CYCLES, _DECAY_CYCLES, _CALMING_CYCLES, _VERIFYING_CYCLES = 4, 2, 1.5, 12
_LONG_CYCLES, _PRECISE, _TABLE_TIME_S = 26, 0.015, 285
_HEADROOM = 0.6
_VERIFIED_RATIO, _VERIFIED_WITHIN = 0.1, 0.05


@dataclass(frozen=True)
class RigCalibration:
    fit: Fit
    calibration: Calibration
    calibration_file: Path
    run_files: list[Path]
    table_time_s: float
    verification: dict[str, Any] | None
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        response = {"table_lag_s", "table_gain", "level_delay_s", "valve_stroke_time_s", "valve_lag_s"}
        return {
            "natural_frequency_rad_s": self.fit.natural_frequency_rad_s,
            "viscous_damping_ratio": self.fit.viscous_damping_ratio,
            "head_loss_map": self.fit.openings,
            **self.calibration.model_dump(include=response, exclude_none=True),
            "verification": self.verification,
            "table_time_s": self.table_time_s,
            "calibration_file": self.calibration_file,
            "run_files": self.run_files,
            "warnings": self.warnings,
        }


def openings(rig: Rig) -> list[float]:
    if isinstance(rig.valve, Plates):
        return sorted(set(rig.valve.plates))
    low, high = rig.valve.blocking_range
    grid = next((step for step in (0.05, 0.01) if high - low >= 16 * step), 1e-4)
    inner = [round(round((low + part * (high - low)) / grid) * grid, 4) for part in _SPREAD[1:-1]]
    return sorted({low, *inner, high})


def _table_room_m(rig: Rig, omega: float) -> float:
    stroke, velocity, acceleration = rig.limits.of("table")
    return _HEADROOM * min(stroke, velocity / omega, acceleration / (1.5 * omega**2))


def _within_limits(rig: Rig, name: str, excitation: dict[str, Any], valve: dict[str, Any]) -> Plan:
    test = Test.model_validate({"name": name, "excitation": excitation, "valve": valve})
    expected = forecast(plan := make_plan(rig, test))
    if expected.usage < 0.8:
        return plan
    smaller = {**excitation, "amplitude_m": 0.7 * excitation["amplitude_m"] * largest_scale(plan, expected)}
    return make_plan(rig, test.changed(excitation=smaller))


def _burst(rig: Rig, opening: float, omega: float, least_loss: float, decay_cycles: int) -> tuple[Plan, float]:
    """The test, and how many seconds of it are to be fitted.

    It is safe whatever η is: undamped, the level grows by πκD a cycle. A lower bound on the loss then allows more.
    A table with little room drives for longer instead.
    """
    damper, period, room = rig.model(), math.tau / omega, _table_room_m(rig, omega)
    level = _HEADROOM * min(rig.limits.level_m, GAS_LINEAR_FRACTION * damper.gas.height_m if damper.gas else math.inf)
    reachable = min(level, math.sqrt(3 * math.pi * damper.coupling * room / (8 * max(least_loss, 1e-9))))
    cycles = min(max(round(reachable / (math.pi * damper.coupling * room)) + 1, _DRIVE_CYCLES), 2 * _DRIVE_CYCLES)
    forcing = max(level / (math.pi * (cycles - 1)), 0.8 * 8 * least_loss * level**2 / (3 * math.pi))
    fitted_s = (cycles + decay_cycles) * period
    excitation: dict[str, Any] = {
        "kind": "free_decay",
        "frequency_hz": 1 / period,
        "amplitude_m": min(forcing / damper.coupling, room),
        "ramp_cycles": 1,
        "drive_s": cycles * period,
        "duration_s": fitted_s,
    }
    valve: dict[str, Any] = {"blocking_ratio": opening}
    if rig.has_valve and opening < (shut := rig.valve.blocking_range[1]):
        # Shutting the valve calms the liquid for the next burst, and shows the valve's own step response.
        valve["schedule"] = [[fitted_s, shut]]
        excitation["duration_s"] += _CALMING_CYCLES * period + min(rig.valve.stroke_time_s, 10) * (shut - opening)
    return _within_limits(rig, f"blocking {opening:g}", excitation, valve), fitted_s


def _valve_response(rig: Rig, run: Run) -> dict[str, float]:
    """Stroke time and lag from one large step."""
    from scipy.optimize import least_squares

    command = run["valve_command"]
    step = int(np.argmax(command != command[0]))
    measured, stride = run["valve_position"][step:], max(int(run.rate_hz / 1000), 1)
    if not step:
        return {}

    def misfit(logs: np.ndarray) -> np.ndarray:
        valve = ValveMotion(stride / run.rate_hz, rig.valve.blocking_range, math.exp(logs[0]), math.exp(logs[1]), 0.0)
        valve.position = measured[0]
        return np.array([valve.step(command[-1]) for _ in measured[stride::stride]]) - measured[stride::stride]

    half_way_s = max(int(np.argmax(np.abs(measured - measured[0]) > np.ptp(measured) / 2)), 1) / run.rate_hz
    best = least_squares(misfit, np.log([2 * half_way_s, half_way_s / 4]), bounds=(-12, 7))
    if rms(best.fun) > 0.05:
        return {}
    return {"valve_stroke_time_s": math.exp(best.x[0]), "valve_lag_s": math.exp(best.x[1])}


def _calibration(rig: Rig, fit: Fit, first_run: Run, files: list[Path]) -> Calibration:
    measured = [(o.blocking_ratio or 0.0, o.head_loss) for o in fit.openings if o.head_loss]
    table = tracking(first_run["table_command"], first_run["table_position"], 1 / first_run.rate_hz)
    follows = {"table_lag_s": max(table.lag_s, 0.0), "table_gain": table.gain} if rig.table.kind == "position" else {}
    return Calibration.model_validate(
        {
            "natural_frequency_rad_s": fit.natural_frequency_rad_s.value,
            "viscous_damping_ratio": fit.viscous_damping_ratio.value,
            "head_loss": rising([(ratio, loss.value) for ratio, loss in measured]),
            "level_delay_s": max(fit.sensor["level_lag_s"].value, 0.0),
            **follows,
            **_valve_response(rig, first_run),
            "intervals": {
                "natural_frequency_rad_s": [fit.natural_frequency_rad_s.low, fit.natural_frequency_rad_s.high],
                "viscous_damping_ratio": [fit.viscous_damping_ratio.low, fit.viscous_damping_ratio.high],
                "head_loss": [[ratio, loss.low, loss.high] for ratio, loss in measured],
            },
            "sources": [path.name for path in files],
        }
    )


def _verification_plan(rig: Rig) -> Plan:
    """A damping ratio and an amplitude that put the valve in mid-range, between the calibrated openings."""
    damper, (low, high) = rig.model(), rig.valve.blocking_range
    omega = damper.natural_frequency_rad_s
    loss = damper.loss_factor_per_m * rig.orifice().head_loss(low + 0.66 * (high - low))
    level = min(3 * math.pi * _VERIFIED_RATIO / (4 * loss), _HEADROOM * rig.limits.level_m)
    level = min(
        level, damper.coupling * _table_room_m(rig, omega) / (2 * (_VERIFIED_RATIO + damper.viscous_damping_ratio))
    )
    ratio = damper.viscous_damping_ratio + max(4 * loss * level / (3 * math.pi), 0.05)
    excitation = {
        "amplitude_m": 2 * ratio * level / damper.coupling,
        "ramp_cycles": 1,
        "duration_s": _VERIFYING_CYCLES * damper.period_s,
    }
    return _within_limits(rig, "verification", excitation, {"law": "envelope", "damping_ratio": ratio})


def calibrate_rig(
    rig: Rig,
    out: Path | str,
    *,
    fast: bool = False,
    operator: Operator | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> RigCalibration:
    """Plan and run the tests, and write a calibration file into `out`. Raises `Aborted` if a test is."""
    out, operator = Path(out), operator or Operator()
    check_permission(rig, operator, fast=fast)
    omega, least_loss, results = rig.model().natural_frequency_rad_s, 0.0, list[RunResult]()
    recordings: list[Recording] = []

    def burst(opening: float, least_loss: float, decay_cycles: int) -> None:
        operator.fit_plate(rig, opening)
        plan, fitted_s = _burst(rig, opening, omega, least_loss, decay_cycles)
        results.append(completed(run_plan(plan, out, operator, fast=fast)))
        run = read_run(results[-1].run_file)
        recordings.append(from_run(run).between(None, fitted_s - 0.5 / run.rate_hz))

    for number, opening in enumerate(wanted := openings(rig), 1):
        announce(f"opening {number} of {len(wanted)}: blocking ratio {opening:g}")
        burst(opening, least_loss, _DECAY_CYCLES)
        single = fit_forced(recordings[-1:])
        least_loss = single.quadratic_damping_per_m.low
        if number == 1:
            omega = float(np.clip(single.natural_frequency_rad_s.value, 0.7 * omega, 1.4 * omega))
    fit = fit_forced(recordings)
    losses = [opening.quadratic_damping_per_m for opening in fit.openings]
    spare_s = (
        _TABLE_TIME_S - sum(result.table_time_s for result in results) - 2.5 * max(r.table_time_s for r in results)
    )
    cycles = min(int(spare_s * omega / math.tau), _LONG_CYCLES)
    if cycles > 3 * _DECAY_CYCLES and any(loss.half_width > _PRECISE * loss.value for loss in losses):
        # A small η is hidden by the doubt in ζ. A long decay that reaches small amplitudes settles that.
        middle = (len(losses) - 1) // 2
        announce("a long decay, to tell the viscous damping from the head loss")
        burst(wanted[middle], losses[middle].low, cycles)
        fit = fit_forced(recordings)
    files = [result.run_file for result in results]
    calibration = _calibration(rig, fit, read_run(files[0]), files)
    path, warnings, verification = save_calibration(calibration, out), list(fit.warnings), None
    if np.any(np.diff([opening.quadratic_damping_per_m.value for opening in fit.openings]) <= 0):
        warnings.append("the measured head loss does not rise with every opening, so the saved map is smoothed to rise")
    if rig.has_valve:
        announce("verifying in closed loop")
        plan = _verification_plan(rig.model_copy(update={"calibrated": calibration}))
        result = completed(run_plan(plan, out, operator, fast=fast))
        results.append(result)
        steady, asked = steady_state(read_run(result.run_file), plan), result.valve["damping_ratio_asked"]
        achieved = steady.damping_ratio if steady else None
        passed = achieved is not None and abs(achieved / asked - 1) <= _VERIFIED_WITHIN
        verification = {**(asdict(steady) if steady else {}), "damping_ratio_asked": asked, "passed": passed}
        if not passed:
            warnings.append(
                f"the closed-loop test missed its damping ratio of {asked:.3g} by over {_VERIFIED_WITHIN:.0%}"
            )
    table_time = sum(result.table_time_s for result in results)
    return RigCalibration(
        fit, calibration, path, [result.run_file for result in results], table_time, verification, warnings
    )
