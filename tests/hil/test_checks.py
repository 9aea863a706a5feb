"""Each check, just inside and just past the figure that the manual gives it."""

import math

import numpy as np
import pytest

from drivers.readings import Readings
from drivers.station import StationTiming
from hil.control.controller import Controller
from hil.control.faults import FaultKind
from hil.control.gauge_watch import GaugeWatch
from hil.control.owner import Owner
from hil.control.safety import AxisWatch, ReadingWatch, ValveWatch
from hil.setup.plan import make_plan
from tests.lab import make_rig, make_test

DT = 0.01
RIG = make_rig(rate_hz=100)


def told(faults):
    return {(fault.kind, fault.device, fault.reason.split(":")[0].split(",")[0]) for fault in faults}


def axis_faults(samples, lead=0, rig=RIG):
    """Each sample is a command with its speed, a measured position and velocity, and the time lost."""
    faults, shaker = [], Owner(rig, DT).shakers["table"]
    watch = AxisWatch(rig, "table", shaker, DT, faults.append, lead)
    for shaker.command, shaker.limiter.velocity, *measured in samples:
        watch.check(*measured)
    return faults


@pytest.mark.parametrize("sign", [1, -1])
def test_stroke_and_velocity(sign):
    assert not axis_faults([(None, 0, sign * 0.1019, sign * 0.624, 0)] * 9)
    assert told(axis_faults([(None, 0, sign * 0.1021, 0, 0)])) == {
        (FaultKind.MOTION_LIMIT, "table", "limits.table_stroke_m was passed")
    }
    assert not axis_faults([(None, 0, 0, sign * 0.626, 0)])
    assert "table_velocity_m_s" in axis_faults([(None, 0, 0, sign * 0.626, 0)] * 2)[0].reason


def test_a_pause_excuses_a_jolt_for_a_moment():
    def after_pause(lost_s, ticks, velocity):
        return axis_faults([(None, 0, 0, 0, lost_s)] + [(None, 0, 0, 0, 0)] * ticks + [(None, 0, 0, velocity, 0)] * 2)

    assert not after_pause(0.02, 0, 1.9) and after_pause(1.0, 0, 2.1) and after_pause(0.002, 0, 0.8)
    assert not after_pause(0.02, 15, 1.0) and after_pause(0.02, 15, 1.2) and after_pause(0.02, 200, 0.63)


@pytest.mark.parametrize(("command", "speed"), [(0.0, 0.0), (-0.05, 0.0), (0.02, -0.2)])
def test_following(command, speed):
    allowed = 0.001 + 0.15 * abs(speed) + 0.2 * abs(command)
    near, far = ((command, speed, command + share * allowed, 0, 0) for share in (0.98, 1.02))
    assert not axis_faults([near] * 20) and not axis_faults(([far] * 4 + [near]) * 3)
    assert told(axis_faults([far] * 5)) == {(FaultKind.NOT_FOLLOWING, "table", "the table does not follow")}


def test_following_allows_for_recent_speed_and_for_the_queue():
    moved = [(0.0, 0.2, 0.0, 0, 0)]
    assert not axis_faults(moved + [(0.0, 0.0, 0.011, 0, 0)] * 60) and axis_faults(
        moved + [(0.0, 0.0, 0.011, 0, 0)] * 80
    )
    late = [(0.0, 0, 0.0, 0, 0)] + [(0.05, 0, 0.0, 0, 0)] * 14
    assert not axis_faults(late, lead=10) and axis_faults([*late, late[-1]], lead=10)
    assert not axis_faults(late * 2, rig=make_rig(table={"kind": "electrodynamic"}))


@pytest.mark.parametrize(
    ("clipped_m", "behind", "fault"), [(0.0019, 0, 0), (0.0021, 0, 1), (0.009, 3, 0), (0.011, 3, 1)]
)
def test_a_test_that_leans_on_the_limiter(clipped_m, behind, fault):
    faults, shaker = [], Owner(RIG, DT).shakers["table"]
    shaker.clipped_m, shaker.catch_up.ticks_behind = clipped_m, behind
    AxisWatch(RIG, "table", shaker, DT, faults.append).check(0, 0, 0)
    assert [each.reason[:23] for each in faults] == ["the test asks the table"] * fault


def valve_faults(positions, command):
    faults = []
    watch = ValveWatch(RIG, DT, faults.append)
    for position in positions:
        watch.check(position, command)
    return faults


def test_the_valve():
    assert not valve_faults([0.5] * 110, 0.56) and not valve_faults([0.5] * 300, 0.549) + valve_faults(
        [0.5] * 300, None
    )
    assert told(valve_faults([0.5] * 114, 0.44)) == {(FaultKind.VALVE_STUCK, "valve", "the valve is stuck at 0.500")}
    for sign in (1, -1):
        assert not valve_faults(0.5 + sign * 0.00025 * np.arange(500), 0.5 + sign * 0.4)
        assert valve_faults(0.5 + sign * 0.00015 * np.arange(500), 0.5 + sign * 0.4)
        assert valve_faults(0.5 - sign * 0.001 * np.arange(200), 0.5 + sign * 0.4)
        assert not valve_faults([0.5 + sign * 0.599], None)
        assert told(valve_faults([0.5 + sign * 0.601], None)) == {
            (FaultKind.BAD_READING, "valve", "valve_position is out of range")
        }


def reading_faults(*samples, rig=RIG, lost_s=0.0):
    faults = []
    watch = ReadingWatch(rig, DT, faults.append)
    return faults, [watch.check(readings, lost_s) for readings in samples][-1]


def test_readings():
    faults, mended = reading_faults(Readings(level=0.1), Readings(table=0.02, level=math.inf))
    assert told(faults) == {(FaultKind.BAD_READING, "level", "level is not a number (NaN or infinite)")}
    assert (mended.table, mended.level) == (0.02, 0.1)
    assert told(reading_faults(Readings(emergency_stop=0.5))[0]) == {
        (FaultKind.EMERGENCY_STOP, "emergency_stop", "the emergency stop was pressed")
    }
    rig = make_rig(acceleration={"driver": "simulated"})
    assert not reading_faults(*[Readings(acceleration=12.4)] * 3, rig=rig)[0]
    assert told(reading_faults(*[Readings(acceleration=-12.6)] * 2, rig=rig)[0]) == {
        (FaultKind.MOTION_LIMIT, "acceleration", "limits.table_acceleration_m_s2 was passed")
    }


@pytest.mark.parametrize("measures", ["displacement", "acceleration"])
def test_the_frame(measures):
    rig = make_rig("rig-frame", frame={"measures": measures})
    limit = rig.limits.frame_m * (1 if measures == "displacement" else (2 * np.pi * rig.frame.frequency_hz) ** 2)
    assert not reading_faults(Readings(frame=0.99 * limit), rig=rig)[0]
    assert told(reading_faults(Readings(frame=-1.01 * limit), rig=rig)[0]) == {
        (FaultKind.MOTION_LIMIT, "frame", "limits.frame_m was passed")
    }


def test_overruns():
    rig = make_rig(loop={"overrun_fraction": 0.1})
    assert not reading_faults(*[Readings()] * 49, rig=rig, lost_s=0.011)[0]
    assert told(reading_faults(*[Readings()] * 51, rig=rig, lost_s=0.011)[0]) == {
        (FaultKind.OVERRUNS, "", "repeated overruns")
    }


@pytest.mark.parametrize(("level", "fault"), [(0.449, 0), (0.451, 1), (-0.451, 1)])
def test_the_level_limit(level, fault):
    faults = []
    GaugeWatch(make_plan(RIG, make_test()), DT, faults.append, noisy=False).check(level, 0, 0)
    assert [each.kind for each in faults] == [FaultKind.LEVEL_LIMIT] * fault


def test_whatever_a_program_asks_passes_through_the_limiter():
    controller = Controller(make_plan(RIG, make_test()), StationTiming(100, free_running=False))
    controller.owner.take_over({"table": 0.0})
    while not controller.owner.is_still:
        controller.owner.rest()
    controller.begin(noisy_level=False)
    controller.program.step = lambda *_: 0.5
    controller.tick(Readings(valve=0.6), 0.0)
    assert 0 < controller.owner.outputs().table <= 10.0 * DT**2 * 1.0001


def test_a_position_that_is_estimated_may_wander_by_a_fifth_of_the_stroke():
    rig = make_rig(table={"measures": "acceleration"})
    assert not axis_faults([(0.0, 0, 0.0209, 0, 0)] * 9, rig=rig) and axis_faults([(0.0, 0, 0.0211, 0, 0)] * 9, rig=rig)


@pytest.mark.parametrize(("ticks", "acceleration", "fault"), [(0, 100, 0), (0, 120, 1), (15, 45, 0), (15, 55, 1)])
def test_a_pause_excuses_an_acceleration_for_a_moment(ticks, acceleration, fault):
    """Of 150 rad/s times the pause, times 150 rad/s times the velocity limit. It fades over `max_lag_s`."""
    faults = []
    watch = ReadingWatch(make_rig(acceleration={"driver": "simulated"}), DT, faults.append)
    for value, lost_s in [(0, 0.01), *[(0, 0)] * ticks, *[(acceleration, 0)] * 2]:
        watch.check(Readings(acceleration=value), lost_s)
    assert len(faults) == fault


def test_a_first_reading_that_is_no_number_is_taken_as_at_rest():
    rig = make_rig(trigger={"driver": "tests.emulators.own_rig:Part"})
    faults, mended = reading_faults(Readings(trigger=math.nan), rig=rig)
    assert [each.device for each in faults] == ["trigger"] and mended == Readings()


def test_a_valves_noise_is_no_progress_and_real_progress_restarts_the_wait():
    assert valve_faults(0.5 + 0.03 * np.sin(np.arange(250) * np.pi / 2), 0.9)
    assert not valve_faults([0.5] * 90 + [0.53] * 110, 0.9)
