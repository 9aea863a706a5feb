"""Silva's cases 1 and 4 through our own identification and feed-forward, and hybrid tests behind that actuator.

python -m benchmarks.silva EL_CENTRO_RECORD
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import show
from calibration.table import identify, probing_noise
from drivers.simulated.parts import TransferAxis
from drivers.simulated.settings import Transfer
from formats.ground_motion import load_record
from hil.control.excitation import Waveform
from hil.hybrid.feed_forward import FeedForward
from physics.integrator import Integrator
from physics.response import Loading, time_history
from physics.structure import from_matrices
from physics.system import assemble
from tests import silva
from tests.hil.test_table_model import stiff_building_error, ten_storeys_error
from tests.reference import relative_rms

DT = 1 / 4096
FIRST = np.eye(3)[0]


def identified(rng):
    table, noise = TransferAxis(Transfer(**silva.actuator()), DT, 1.0), Waveform(0.003 * probing_noise(25))
    commands, positions = [noise.step(k * DT, 0, 0) for k in range(41 * 4096)], []
    for table.command in commands:
        positions.append(table.position)
        table.step()
    return identify(np.array(commands), positions + rng.normal(0, 16e-6, len(commands)), DT, 25).model


def case(model, ground, damping_ratio, actuator, rng):
    """The first storey's specimen is tested. The feed-forward knows the whole building as designed."""
    whole = assemble(from_matrices(1000 * np.eye(3), silva.FRAME, damping_ratio), force_floor=1)
    corner = np.outer(FIRST, FIRST)
    computed = replace(
        whole,
        mass=whole.mass - silva.MASS * corner,
        damping=whole.damping - silva.DAMPING * corner,
        stiffness=whole.stiffness - silva.STIFFNESS * corner,
    )
    building, feed_forward = Integrator(computed, DT), FeedForward(model, whole, FIRST, DT)
    table, ahead = TransferAxis(Transfer(**actuator), DT, 1.0), feed_forward.ticks_ahead
    loads = np.r_[np.zeros(ahead), ground, np.zeros(ahead + 1)].tolist()
    targets, positions = [], []
    for k in range(len(ground) + ahead):
        feed_forward.look_ahead(0.0, loads[k + ahead], loads[k + ahead + 1])
        state = building.state.tolist()
        target, velocity, acceleration = state[::3]
        force = silva.MASS * table.acceleration + silva.DAMPING * table.velocity + silva.STIFFNESS * table.position
        force += rng.normal(0, 2.2)
        as_designed = silva.MASS * acceleration + silva.DAMPING * velocity + silva.STIFFNESS * target
        feed_forward.adaptation.adapt(target, velocity, acceleration, table.position + rng.normal(0, 16e-6), learn=True)
        table.command = feed_forward.command(state[:6], as_designed - force)
        targets.append(target)
        positions.append(table.position)
        building.step(loads[k], loads[k + 1], -force, -force)
        table.step()
    reference = time_history(whole, Loading.of(DT, np.array(loads[: len(targets)]))).displacement_m[0]
    return {
        "j2": relative_rms(np.array(positions), np.array(targets)),
        "j4": relative_rms(np.array(positions), reference),
    }


def main(record):
    rng, motion = np.random.default_rng(0), load_record(record, unit="g")
    time = np.arange(len(motion.acceleration_m_s2)) * motion.dt_s
    ground = 0.4 * np.interp(np.arange(0, min(time[-1], 30), DT), time, motion.acceleration_m_s2)
    model = identified(rng)
    show("identified", model=model)
    for name, damping_ratio in (("case 1", 0.05), ("case 4", 0.03)):
        for change in (1.0, 0.95, 1.05):
            actuator = silva.actuator(change, 1 / change, 1 / change)
            show(f"{name}, parameters times {change}", **case(model, ground, damping_ratio, actuator, rng))
    with tempfile.TemporaryDirectory() as folder:
        show("3.6 Hz building, random force", against_sway=stiff_building_error(Path(folder)))
        show("ten storeys behind 40 ms", tracking=ten_storeys_error(Path(folder), record))


if __name__ == "__main__":
    main(*sys.argv[1:])
