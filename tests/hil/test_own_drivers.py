"""The loop among a lab's own drivers, judged by what those drivers were sent."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from hil.procedures.operator import Operator, notices
from hil.procedures.small_move import small_move
from hil.review.analysis import steady_state
from hil.review.evaluation import evaluate
from hil.review.replay import replay
from hil.setup.plan import make_plan, plan_of
from hil.setup.rig import rig_from
from physics.errors import InputError
from tests.emulators import own_rig
from tests.emulators.bench import run_beside
from tests.lab import assert_within_limits_and_at_rest, make_rig, make_test, rig_values

SINE = make_test(amplitude_m=0.04, frequency_hz=0.5, duration_s=30, ramp_cycles=1)
LAW = SINE.changed(valve={"law": "instantaneous"})
RATE = 200


@pytest.fixture
def bench(monkeypatch, tmp_path):
    def build(rate_hz=RATE, limits=None, **settings):
        world = own_rig.virtual_world(monkeypatch.setattr, **settings)
        rig = make_rig(rate_hz=rate_hz, limits=limits or {}, **own_rig.tables())
        world.run = lambda test=SINE, at=None, **options: run_beside(world, rig, test, tmp_path, at, **options)
        world.press = lambda: setattr(world, "released", False)
        world.stop = lambda: world.link.ask_stop("stopped by the operator")
        return world

    return build


@pytest.mark.parametrize("offset_m", [0.045, -0.003, 0.2])
def test_a_sensor_that_reads_off_centre_gets_no_write(bench, offset_m):
    world = bench()
    world.spoil["table"] = lambda position: position + offset_m
    with pytest.raises(InputError, match=f"reads {1000 * offset_m:.1f} mm off centre.*nothing was written"):
        world.run()
    assert world.sent == {"table": [], "valve": []}


def test_the_operator_takes_over_a_table_that_stands_off_centre(bench):
    world = bench(start_m=0.045)
    assert world.run(make_test(duration_s=2), take_over=True).status == "completed"
    assert world.commands()[0] == approx(0.045) and np.abs(np.diff(world.commands())).max() * RATE < 0.125


def test_a_table_that_we_left_off_centre_starts_from_our_last_command(bench):
    first = bench()
    first.run(at={900: first.press})
    left = first.commands()[-1]
    second = bench(start_m=left)
    second.spoil["table"] = lambda position: position + 0.0004
    assert abs(left) > 0.03 and second.run(make_test(duration_s=2)).status == "completed"
    assert second.commands()[0] == left


@pytest.mark.parametrize("ticks_later", [10, 70, 150])
def test_the_emergency_stop_overrides_a_stop_that_has_begun(bench, ticks_later):
    world = bench()
    pressed = []
    run = world.run(at={850: world.stop, 850 + ticks_later: lambda: (world.press(), pressed.append(world.command))})
    assert run.reason == "stopped by the operator; then the emergency stop was pressed"
    assert abs(world.command - pressed[0]) < 0.0005 and abs(world.command) > 0.01
    assert_within_limits_and_at_rest(world.commands(), RATE)
    assert replay(run).identical


def test_a_stop_before_the_test_does_not_go_on_homing(bench):
    world = bench(start_m=0.045)
    world.spoil["level"] = lambda level: world.stop() or level if world.command < 0.04 else level
    assert world.run(take_over=True).samples == 0 and world.command > 0.03


@pytest.mark.parametrize("outage_ticks", [1, 5, 100])
def test_writes_that_fail_for_a_while_make_no_step(bench, outage_ticks):
    world = bench()
    run = world.run(at={800: lambda: world.broken.add("table"), 800 + outage_ticks: world.broken.clear})
    assert "table: device lost" in run.reason and world.commands("valve")[-1] == 0.95
    assert np.abs(np.diff(world.commands())).max() * RATE < 1.01 * 0.04 * math.pi
    assert replay(run).identical


@pytest.mark.parametrize(
    "test", [SINE, LAW, make_test(kind="random", amplitude_m=0.04)], ids=["fixed", "law", "random"]
)
@pytest.mark.parametrize("tick", [3000, 3100, 3250])
def test_a_gauge_that_is_stuck_but_noisy_stops_the_test_within_two_cycles(bench, test, tick):
    world = bench()

    def stick():
        stuck = world.level
        world.spoil["level"] = lambda _: stuck + random.gauss(0, 0.0005)

    run = world.run(test, at={tick: stick})
    assert "level reading is frozen" in run.reason and run.events_of("stop")[0]["tick"] - tick < 2 * 2.15 * RATE
    assert (world.command, world.valve_command) == (0, 0.95)


@pytest.mark.parametrize("noise", [0.005, 0.02])
def test_a_stuck_valve_with_a_noisy_feedback_stops_the_test_within_two_cycles(bench, noise):
    world = bench()
    stuck = []
    world.spoil["valve"] = lambda position: (stuck or [position])[0] + world.random.gauss(0, noise)
    run = world.run(LAW, at={3000: lambda: stuck.append(world.valve)})
    assert "valve is stuck" in run.reason and 0 < run.events_of("stop")[0]["tick"] - 3000 < 2 * 2.15 * RATE
    assert "could NOT be made safe" in run.events_of("end")[0]["warnings"][0]


@pytest.mark.parametrize("tick", range(2000, 2400, 80))
def test_one_pause_of_the_computer_is_no_fault(bench, tick):
    world = bench(rate_hz=1000, limits={"table_velocity_m_s": 0.2})
    test = make_test(amplitude_m=0.02, frequency_hz=1.5, duration_s=3, ramp_cycles=1)
    assert world.run(test, at={tick - 1000: lambda: world.clock.sleep(0.02)}).status == "completed"
    assert_within_limits_and_at_rest(world.commands(), 1000, (0.02001, 0.2, 10))


@pytest.mark.parametrize(("amplitude_m", "hz"), [(0.0008, 0.47), (0.002, 0.1), (0.0012, 8)])
def test_a_quiet_gauge_with_steps_of_a_millimetre_is_not_frozen(bench, amplitude_m, hz):
    world = bench(noise_m=0)
    world.spoil["level"] = lambda level: round(level, 3)
    test = make_test({"blocking_ratio": 0.85}, amplitude_m=amplitude_m, frequency_hz=hz, duration_s=15)
    assert world.run(test).status == "completed"


def test_stalls_do_not_lower_the_frequency(bench):
    world = bench()
    own_rig.stall_every(world, 0.6, 0.03)
    run = world.run(LAW.changed(excitation={"amplitude_m": 0.04, "frequency_hz": 0.5, "duration_s": 80}))
    assert run.status == "completed" and run["lost_time"].sum() > 3
    assert own_rig.frequency_hz(world.sent["table"]) == approx(0.5, rel=0.0005)
    assert_within_limits_and_at_rest(world.commands(), RATE, (0.04, 0.16, 1.5))
    sent_at = np.array(world.sent["table"])[-run.samples - 1 : -1, 0]
    assert np.median(np.abs(sent_at - sent_at[0] - run.true_time() + run.true_time()[0])) < 1e-4
    assert steady_state(run, plan_of(run)).damping_ratio == approx(0.1, rel=0.05)
    assert replay(run).identical


def test_a_hybrid_test_keeps_true_time_through_stalls(bench):
    world = bench(rate_hz=500)
    own_rig.stall_every(world, 2.0, 0.02)
    building = {"structure": {"mass_kg": [1300.0], "stiffness_n_m": [11800.0], "damping_ratio": 0.01}}
    run = world.run(make_test(hybrid=building, kind="record", peak_g=0.04))
    assert run.status == "completed" and evaluate(run).criteria["j4_response_rms"] < 0.03
    assert replay(run).identical


def test_a_real_rig_must_state_its_level(tmp_path):
    values = rig_values(table=own_rig.tables()["table"])
    assert "SIMULATED: level, valve" in notices(rig_from(values, tmp_path / "rig.toml"), [])[0]
    for level in ({}, {"level": {"delay_s": 0.01}}):
        rig = rig_from({key: table for key, table in values.items() if key != "level"} | level, tmp_path / "rig.toml")
        with pytest.raises(InputError, match=r"level\.driver: is missing"):
            make_plan(rig, SINE)


@pytest.mark.parametrize("reversed_role", [None, "force", "acceleration", "level"])
def test_the_small_move_finds_any_reversed_sensor(bench, tmp_path, monkeypatch, reversed_role):
    world = bench()
    world.spoil[reversed_role] = lambda value: -value
    more = {
        role: {"driver": "tests.emulators.own_rig:Part", "options": {"role": role}}
        for role in ("force", "acceleration")
    }

    def run_here(rig, test, out, **_):
        run = run_beside(world, rig, test, out)
        return SimpleNamespace(run_file=run.path, status=run.status, reason=run.reason, advice="")

    monkeypatch.setattr("hil.procedures.small_move.run_test", run_here)
    findings = small_move(make_rig(rate_hz=1000, **own_rig.tables(), **more), tmp_path, Operator())["findings"]
    assert [finding.partition(".")[0] for finding in findings] == [f"the {reversed_role} has the wrong sign"] * bool(
        reversed_role
    )
