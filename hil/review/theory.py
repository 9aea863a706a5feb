"""The frequency response that a harmonic test should show, and the one that it did."""

import math
from dataclasses import replace

import numpy as np

from formats.run_file import Run
from hil.prediction.computed import plan_system
from hil.review.analysis import excitation_time, response_points, steady_state
from hil.setup import definition
from hil.setup.plan import Plan
from physics.harmonic import harmonic_response, steady_level
from physics.quantities import Array
from physics.signals import fit_sine


def band_hz(plan: Plan) -> Array:
    """Frequencies that span the resonance and the test."""
    excitation = plan.test.excitation
    centre = plan.centre_hz
    tested = [getattr(excitation, "frequency_hz", None) or centre]
    if isinstance(excitation, definition.SteppedSine | definition.Sweep):
        tested = (
            excitation.steps_hz(centre)
            if isinstance(excitation, definition.SteppedSine)
            else list(excitation.band_hz(centre))
        )
    return np.linspace(0.97 * min(*tested, 0.8 * centre), 1.03 * max(*tested, 1.2 * centre), 240)


def theoretical_response(plan: Plan, frequency_hz: Array) -> np.ndarray | None:
    """The complex amplitude of the level or, in a hybrid test, of the damper's floor.

    None for a law with no closed form.
    """
    law = plan.test.valve
    excitation = plan.test.excitation
    omega = math.tau * frequency_hz
    if (
        not isinstance(excitation, definition.Harmonic)
        or not excitation.amplitude
        or not isinstance(law, definition.Fixed | definition.TargetDamping)
    ):
        return None
    head_loss = plan.rig.orifice().head_loss(law.blocking_ratio) if isinstance(law, definition.Fixed) else 0.0
    if isinstance(law, definition.TargetDamping):
        calibrated = plan.rig.calibrated.model_copy(update={"viscous_damping_ratio": law.damping_ratio})
        plan = replace(plan, rig=plan.rig.model_copy(update={"calibrated": calibrated}))
    if plan.structure() is None:
        return steady_level(plan.rig.model().absorber(head_loss), omega, excitation.amplitude)
    system = plan_system(plan, head_loss)
    by_force = excitation.amplitude_n is not None
    responses = [
        harmonic_response(
            system, np.array([w]), excitation.amplitude * (1 if by_force else -w * w), "force" if by_force else "base"
        )
        for w in omega
    ]
    return np.array([r.displacement_m[plan.floor - 1, 0] if plan.test.hybrid else r.level_m[0, 0] for r in responses])


def measured_response(run: Run, plan: Plan) -> Array:
    """Rows of Hz, amplitude in m and phase in degrees: of the steps, a sine's steady state, or a sweep's cycles."""
    points = [[step.frequency_hz, step.amplitude_m, step.phase_deg] for step in response_points(run, plan)]
    if not (plan.structure() or plan.rig.is_external) and (steady := steady_state(run, plan)):
        points.append([steady.frequency_hz, steady.amplitude_m, steady.phase_deg])
    if isinstance(sweep := plan.test.excitation, definition.Sweep) and not plan.test.hybrid:
        start, stop = sweep.band_hz(plan.centre_hz)
        ramp_s = sweep.ramp_cycles / start
        time = excitation_time(run)
        for middle in np.linspace(ramp_s + 1 / start, sweep.duration_s - ramp_s - 1 / stop, 40):
            hz = start * (stop / start) ** (middle / sweep.duration_s)
            part = slice(*np.searchsorted(time, (middle - 1 / hz, middle + 1 / hz)).tolist())
            if 0 <= part.start < part.stop < run.samples - 2 * run.rate_hz * (run.status != "completed"):
                table, level = (
                    fit_sine(time[part], run[name][part], math.tau * hz)[1] for name in ("table_position", "level")
                )
                points.append([hz, abs(level), math.degrees(np.angle(level * table.conjugate()))])
    return np.array(points).reshape(-1, 3)
