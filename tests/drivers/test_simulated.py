import numpy as np
from pytest import approx

from drivers.simulated.rig import SimulatedRig
from tests import reference
from tests.lab import make_rig, make_test, record


def readings(role, commands, **truth):
    rig = SimulatedRig(make_rig(simulation=truth), 1000)
    table, sensor, values = rig.device("table"), rig.device(role), []
    for command in commands:
        values.append(sensor.read())
        table.write(command)
        rig.commit()
    return np.array(values)


def test_the_table_has_delay_bandwidth_and_end_stops():
    time = np.arange(4000) / 1000
    moved = readings("table", 0.01 * np.sin(2 * np.pi * 5 * time), table_delay_s=0.0125, table_bandwidth_hz=5)
    expected = 0.01 / 1.4j * np.exp(-2j * np.pi * 5 * (0.0125 + 0.001))  # A command takes a tick to arrive.
    assert reference.phasor(time[2000:], moved[2000:], 2 * np.pi * 5) == approx(expected, rel=0.005)
    assert readings("table", 0.1 * time, table_end_stop_m=0.12).max() == approx(0.12, abs=1e-5)


def test_the_level_sensor_has_noise_offset_drift_steps_and_a_rate_of_its_own():
    truth = {"level_offset_m": 0.01, "level_drift_m_s": 1e-4, "level_resolution_m": 1e-4, "level_rate_hz": 100}
    level = readings("level", np.zeros(30000), **truth)
    drift, offset = np.polyfit(time := np.arange(30000) / 1000, level, 1)
    assert (drift, offset, np.std(level - drift * time)) == approx((1e-4, 0.01, 0.0005), rel=0.04)
    assert np.allclose(level / 1e-4, np.round(level / 1e-4))
    assert np.all(level.reshape(-1, 10) == level[::10, None])


def test_it_is_seeded():
    first, again, other = (readings("level", np.zeros(50), seed=seed) for seed in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_different_tests_do_not_share_their_noise(tmp_path):
    """Shared noise would make a joint fit of several runs twice as sure as it should be."""
    tests = (make_test({"blocking_ratio": ratio}, amplitude_m=0.0, duration_s=4) for ratio in (0.90, 0.90, 0.91))
    rig = make_rig(valve={"driver": "none"})
    first, again, other = (record(rig, test, tmp_path)["level"] for test in tests)
    assert np.array_equal(first, again) and abs(np.corrcoef(first, other)[0, 1]) < 0.15
