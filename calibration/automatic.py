"""`calibrate rig`: a short burst at each opening, one fit of them all, and a closed-loop test of the result."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calibration.cleaning import cleaned
from calibration.fit import fit_forced, forced_solutions
from calibration.orifice import rising
from calibration.real_water import fit_water_model
from calibration.recording import Recording, from_run
from calibration.result import Fit
from calibration.saving import save_calibration
from calibration.solver import FIRST_LOSS
from calibration.valve_response import approaching, play_between, stroke_time_and_lag
from drivers.simulated.settings import Plates
from formats.run_file import Run, read_run
from hil.prediction.forecast import forecast, largest_scale
from hil.procedures.operator import Operator
from hil.procedures.running import RunResult, check_permission, completed, run_plan
from hil.review.analysis import evenly_spaced, steady_state
from hil.setup.definition import Test
from hil.setup.plan import Plan, make_plan
from hil.setup.rig import Calibration, Rig
from physics.damper import GAS_LINEAR_FRACTION
from physics.tracking import tracking

_SPREAD = (0.0, 0.17, 0.39, 0.61, 0.72, 0.83, 0.94, 1.0)
"""Of the valve's range. They crowd towards the shut end, where η climbs fastest."""
_DRIVE_CYCLES = 4
_DECAY_CYCLES = 2
_CALMING_CYCLES = 1.5
_VERIFYING_CYCLES = 12
_LONG_CYCLES = 26
_PRECISE = 0.015
_TABLE_TIME_S = 285
_HEADROOM = 0.6

_ENOUGH = 0.05

_MOST_BACKLASH = 0.008
_VERIFIED_RATIO = 0.1
_VERIFIED_WITHIN = 0.05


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
        response = {
            "table_lag_s",
            "table_gain",
            "level_delay_s",
            "valve_stroke_time_s",
            "valve_lag_s",
            "valve_backlash",
            "by_swing",
        }
        return {
            "damping_curve": self.fit.damping_curve,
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
    damper = rig.model()
    period = math.tau / omega
    room = _table_room_m(rig, omega)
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


def _saved_damping(rig: Rig, fit: Fit) -> dict[str, Any]:
    """The equation's ζ and map or, where the water does not obey it, a model that follows the swing."""
    sure = [index for index, opening in enumerate(fit.openings) if opening.quadratic_damping_per_m.low > 0]
    ratios = [fit.openings[index].blocking_ratio or 0.0 for index in sure]
    losses = [fit.openings[index].quadratic_damping_per_m.value for index in sure]
    values: dict[str, Any] = {"viscous_damping_ratio": fit.viscous_damping_ratio.value}
    if sure and not fit.obeys_equation:
        model = fit_water_model([fit.damping_curves[index] for index in sure], losses)
        values = {"viscous_damping_ratio": model.viscous_damping_ratio, "by_swing": model.by_swing}
        losses = model.quadratic_damping
    points = [(ratio, loss / rig.model().loss_factor_per_m) for ratio, loss in zip(ratios, losses, strict=True)]
    return values | {"head_loss": rising(points) if points else None}


def _calibration(rig: Rig, fit: Fit, first_run: Run, files: list[Path]) -> Calibration:
    measured = [(o.blocking_ratio or 0.0, o.head_loss) for o in fit.openings if o.head_loss]
    follows = {}
    if rig.table.kind == "position" and not rig.is_inertial:
        command, position = (evenly_spaced(first_run, first_run[name]) for name in ("table_command", "table_position"))
        table = tracking(command, position, 1 / first_run.rate_hz)
        follows = {"table_lag_s": max(table.lag_s, 0.0), "table_gain": table.gain}
    frequencies = [
        (o.blocking_ratio, o.natural_frequency_rad_s.value) for o in fit.openings if o.natural_frequency_rad_s
    ]
    return Calibration.model_validate(
        {
            **rig.stamp(),
            "natural_frequency_rad_s": fit.natural_frequency_rad_s.value,
            "frequency_by_opening": frequencies,
            **_saved_damping(rig, fit),
            "level_delay_s": max(fit.sensor["level_lag_s"].value, 0.0),
            **follows,
            "table": rig.calibrated.table,
            **({} if rig.is_external else stroke_time_and_lag(rig, first_run)),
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
    damper = rig.model()
    (low, high) = rig.valve.blocking_range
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
    external = {"kind": "external", "start": "motion", "drive_s": (_VERIFYING_CYCLES + 4) * damper.period_s}
    asked = excitation | external if rig.is_external else excitation
    return _within_limits(rig, "verification", dict(asked), {"law": "envelope", "damping_ratio": ratio})


class _Bursts:
    """Runs them, and keeps their results."""

    def __init__(self, rig: Rig, out: Path, operator: Operator, *, fast: bool) -> None:
        self._rig = rig
        self._out = out
        self._operator = operator
        self._fast = fast
        self.omega = rig.model().natural_frequency_rad_s
        self.results: list[RunResult] = []

    @property
    def table_time_s(self) -> float:
        return sum(result.table_time_s for result in self.results)

    def play(self, plan: Plan) -> Run:
        self.results.append(completed(run_plan(plan, self._out, self._operator, fast=self._fast)))
        return read_run(self.results[-1].run_file)

    def _guided(self, opening: float, least_loss: float, decay_cycles: int, *, closing: bool) -> Recording:
        """The operator is told what to play and when to stop, and is asked for more where that was too little."""
        rig = self._rig
        period = math.tau / self.omega
        damper = rig.model()
        # Nobody stops a table on the dot, so the amplitude must be safe in the steady state.
        loss = max(least_loss, 0.4 * damper.loss_factor_per_m * rig.orifice().head_loss(max(opening, 0.05)))
        steady = 8 * loss * (_HEADROOM * rig.limits.level_m) ** 2 / (3 * math.pi * damper.coupling)
        for cycles in (2 * _DRIVE_CYCLES, 6 * _DRIVE_CYCLES):
            excitation = {
                "kind": "external",
                "start": "motion",
                "frequency_hz": float(f"{1 / period:.3g}"),
                "amplitude_m": (amplitude := float(f"{min(steady, _table_room_m(rig, self.omega)):.2g}")),
                "start_m": amplitude / 8,
                "drive_s": cycles * period,
                "duration_s": (cycles + decay_cycles + 1) * period,
            }
            plan = _within_limits(rig, f"blocking {opening:g}", excitation, {"blocking_ratio": opening})
            plan, arrived_s = approaching(plan, closing=closing) if rig.has_valve else (plan, None)
            recording = from_run(self.play(plan)).between(arrived_s, None)
            damping = fit_forced([recording]).equivalent_damping_ratio
            if damping.half_width < _ENOUGH * damping.value:
                break
        return recording

    def burst(self, opening: float, least_loss: float, decay_cycles: int, *, closing: bool = False) -> Recording:
        """The valve comes to the opening from the shut side, unless it is `closing`."""
        rig = self._rig
        self._operator.fit_plate(rig, opening)
        if rig.is_external:
            return self._guided(opening, least_loss, decay_cycles, closing=closing)
        plan, fitted_s = _burst(rig, opening, self.omega, least_loss, decay_cycles)
        arrived_s = None
        if rig.has_valve:
            plan, arrived_s = approaching(plan, closing=closing)
        run = self.play(plan)
        return from_run(run).between(arrived_s, fitted_s - 0.5 / run.rate_hz)


def _fit_openings(rig: Rig, bursts: _Bursts, announce: Callable[[str], None]) -> tuple[Fit, float | None]:
    """The fit of every opening, and the valve's backlash."""
    template = replace(rig.model(), measured_frequency_rad_s=None).absorber(0.0)
    wanted = openings(rig)
    least_loss = 0.0
    backlash = None
    recordings = []
    for number, opening in enumerate(wanted, 1):
        announce(f"{number} of {len(wanted)}: blocking ratio {opening:g}")
        recordings.append(bursts.burst(opening, least_loss, _DECAY_CYCLES))
        single = forced_solutions(cleaned(recordings[-1]), template)[0]
        if rig.has_valve and number == len(wanted) // 2 + 1:
            announce("the same blocking ratio from the other side, for the valve's backlash")
            closed = cleaned(bursts.burst(opening, least_loss, _DECAY_CYCLES, closing=True))
            backlash = single, forced_solutions(closed, template)[0]
        least_loss = single.estimate(np.eye(len(single.values))[FIRST_LOSS], 0.0).low
        if number == 1:
            bursts.omega = float(np.clip(single.frequency(0).value, 0.7 * bursts.omega, 1.4 * bursts.omega))
    fit = fit_forced(recordings)
    losses = [opening.quadratic_damping_per_m for opening in fit.openings]
    spare_s = _TABLE_TIME_S - bursts.table_time_s - 2.5 * max(result.table_time_s for result in bursts.results)
    cycles = min(int(spare_s * bursts.omega / math.tau), _LONG_CYCLES)
    if cycles > 3 * _DECAY_CYCLES and any(loss.half_width > _PRECISE * loss.value for loss in losses):
        # A small η is hidden by the doubt in ζ. A long decay that reaches small amplitudes settles that.
        middle = (len(losses) - 1) // 2
        announce("a long decay, to tell the viscous damping from the head loss")
        fit = fit_forced([*recordings, bursts.burst(wanted[middle], losses[middle].low, cycles)])
    return fit, play_between(*backlash, fit) if backlash else None


def _map_warnings(fit: Fit, backlash: float | None) -> list[str]:
    warnings = [
        f"the head loss at a blocking ratio of {opening.blocking_ratio:g} cannot be told from zero, and is not saved"
        for opening in fit.openings
        if opening.quadratic_damping_per_m.low <= 0
    ]
    if np.any(np.diff([opening.quadratic_damping_per_m.value for opening in fit.openings]) <= 0):
        warnings.append(
            "the measured head loss does not rise with every blocking ratio, so the saved map is smoothed to rise"
        )
    if backlash and backlash > _MOST_BACKLASH:
        warnings.append(f"the valve has a backlash of {backlash:.2g}. Tighten its linkage, or set trim = true")
    return warnings


def calibrate_rig(
    rig: Rig,
    out: Path | str,
    *,
    fast: bool = False,
    operator: Operator | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> RigCalibration:
    """Plan and run the tests, and write a calibration file into `out`. Raises `Aborted` if a test is."""
    operator = operator or Operator()
    check_permission(rig, operator, fast=fast)
    bursts = _Bursts(rig, Path(out), operator, fast=fast)
    fit, backlash = _fit_openings(rig, bursts, announce)
    files = [result.run_file for result in bursts.results]
    calibration = _calibration(rig, fit, read_run(files[0]), files).model_copy(update={"valve_backlash": backlash})
    path = save_calibration(calibration, Path(out))
    warnings = fit.warnings + _map_warnings(fit, backlash)
    verification = None
    if rig.has_valve:
        announce("verifying in closed loop")
        plan = _verification_plan(rig.model_copy(update={"calibrated": calibration}))
        steady = steady_state(bursts.play(plan), plan)
        asked = bursts.results[-1].valve["damping_ratio_asked"]
        achieved = steady.damping_ratio if steady else None
        passed = achieved is not None and abs(achieved / asked - 1) <= _VERIFIED_WITHIN
        verification = {**(asdict(steady) if steady else {}), "damping_ratio_asked": asked, "passed": passed}
        if not passed:
            warnings.append(
                f"the closed-loop test missed its damping ratio of {asked:.3g} by over {_VERIFIED_WITHIN:.0%}"
            )
    files = [result.run_file for result in bursts.results]
    return RigCalibration(fit, calibration, path, files, bursts.table_time_s, verification, warnings)
