import math
import shutil

import numpy as np
import pytest
from pytest import approx

from design.frequency_response import SineLoad, frequency_response
from design.methods import Brief, design_dampers
from design.model import Model, load_model
from design.saving import save_model, save_rig
from design.simulation import simulate
from design.study import Ranges, read_folder, run_study
from formats.ground_motion import load_record
from hil.setup.rig import load_rig
from hil.setup.structure import StructureSettings
from physics.earthquake import GroundMotion, synthetic_earthquake
from physics.errors import InputError
from tests import reference

BRIDGE = {"mass_kg": [1e6], "stiffness_n_m": [9.8696e6], "damping_ratio": 0.02}
TUBE = {"horizontal_length_m": 1.76, "vertical_length_m": 0.22, "area_m2": 0.03, "count": 600}


def model(structure, *dampers, **more):
    return Model.model_validate({"structure": structure, "dampers": dampers, **more})


def top(result, case):
    peaks = result.summary()[case]
    return peaks["peak_displacement_m"][-1], peaks["peak_acceleration_m_s2"][-1] / 9.81


def five_groups(centre):
    lengths = [2 * 9.81 / (math.pi * centre * ratio) ** 2 for ratio in (0.9375, 0.96875, 1, 1.03125, 1.0625)]
    return [
        {"horizontal_length_m": 0.8 * n, "vertical_length_m": 0.1 * n, "area_m2": 40 / sum(lengths), "head_loss": 0.573}
        for n in lengths
    ]


def test_sadeks_bridge(data):
    motion = load_record(data / "records/elcentro_EW.dat", unit="g").scaled(0.25)
    single = simulate(model(BRIDGE, {**TUBE, "head_loss": 0.573}), motion)
    assert (*top(single, "bare"), *top(single, "damped")) == approx((0.3643, 0.367, 0.1945, 0.191), rel=0.01)
    assert single.summary()["damped"]["peak_level_m"] == approx([1.04], rel=0.01)
    assert "exceeds its legs" in single.warnings[0] and "below the least that Wu measured" in single.warnings[1]
    for centre, expected in ((1.0, (0.2213, 0.208)), (0.952, (0.1991, 0.197))):
        assert top(simulate(model(BRIDGE, *five_groups(centre)), motion), "damped") == approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("RSN753_LOMAP_CLS090", (0.3333, 2.015, 0.3007, 1.859)),
        ("RSN752_LOMAP_CAP090", (0.2344, 1.875, 0.1462, 1.486)),
        ("RSN1077_NORTHR_STM090", (0.2189, 1.040, 0.2175, 0.875)),
        ("RSN949_NORTHR_ARL090", (0.4621, 1.769, 0.2554, 1.367)),
    ],
)
def test_sadeks_ten_storeys(data, name, expected):
    building = {**reference.TEN_STOREYS, "damping_ratio": [0.02] + [0] * 9}
    result = simulate(
        model(building, {**TUBE, "area_m2": 0.025, "count": 800, "head_loss": 0.358}),
        load_record(data / f"records/{name}.AT2").scaled(0.4),
    )
    assert (*top(result, "bare"), *top(result, "damped")) == approx(expected, rel=0.01)


def test_a_building_agrees_with_an_independent_solver():
    building, motion = (
        {"mass_kg": [3e5, 2e5, 1e5], "stiffness_n_m": [9e6, 7e6, 4e6], "damping_ratio": [0.01, 0.03, 0.05]},
        synthetic_earthquake(2, 15),
    )
    result = simulate(model(building, {**TUBE, "head_loss": 8}), motion)
    ground = np.interp(time := result.damped.time_s, np.arange(1500) * 0.01, motion.acceleration_m_s2)
    expected = reference.building_history(
        time, ground, **building, head_loss=8, count=600, natural=math.sqrt(2 * 9.81 / 2.2), tube=(1.76, 2.2, 0.03)
    )
    assert reference.relative_rms(result.damped.displacement_m, expected) < 0.002


def test_a_semi_active_history_settles_on_the_linear_response_and_respects_the_valve():
    time, omega = np.arange(12000) * 0.01, 3.0
    sine, law = GroundMotion("sine", 0.01, 0.03 * np.sin(omega * time)), {"law": "instantaneous", "damping_ratio": 0.1}
    liquid, natural = 39600, math.sqrt(2 * 9.81 / 2.2)
    matrix = [
        [9.8696e6 - (1e6 + liquid) * 9 + 0.04e6j * math.pi * 3, -0.8 * liquid * 9],
        [-0.8 * 9, natural**2 - 9 + 0.6j * natural],
    ]
    expected = abs(np.linalg.solve(matrix, [0.03 * (1e6 + liquid), 0.03 * 0.8])[0])
    assert simulate(model(BRIDGE, {**TUBE, "control": law}), sine).damped.displacement_m[0, -2000:].max() == approx(
        expected, rel=0.02
    )
    assert frequency_response(model(BRIDGE, {**TUBE, "control": law}), SineLoad("base", 0.03)).damped_m[710] == approx(
        expected, rel=0.002
    )
    narrow = simulate(model(BRIDGE, {**TUBE, "control": law, "valve": {"blocking_range": [0.9, 0.95]}}), sine)
    assert any("out of reach" in warning for warning in narrow.warnings)


def test_a_mass_damper_reaches_den_hartogs_fixed_points():
    tuned = {"mass_kg": 5e4, "frequency_hz": 0.5 / 1.05, "damping_ratio": math.sqrt(0.15 / 8.4)}
    response = frequency_response(
        model({**BRIDGE, "damping_ratio": 0}, mass_dampers=[tuned]), SineLoad("force", 9.8696e6)
    )
    assert response.damped_m.max() == approx(math.sqrt(1 + 2 / 0.05), rel=0.005)


def test_the_gas_springs_range_and_the_cutoff_are_checked():
    sealed = model(BRIDGE, {**TUBE, "head_loss": 4, "gas_height_m": 0.2, "gas_pressure_pa": 200})
    assert "linear range" in " ".join(simulate(sealed, synthetic_earthquake(peak_g=0.1)).warnings)
    shaken = simulate(
        model(BRIDGE, {**TUBE, "head_loss": 4}), synthetic_earthquake(peak_g=0.01), synthetic_earthquake(2, peak_g=0.4)
    )
    assert "cut-off of 0.1" in " ".join(shaken.warnings)


def test_sadeks_design_is_buildable_and_saves(tmp_path):
    design = design_dampers(StructureSettings(**BRIDGE), Brief(method="sadek", mass_ratio=0.04, count=600))
    found = design.groups[0]
    assert [found[key] for key in ("length_m", "head_loss", "liquid_mass_kg", "area_m2")] == approx(
        [2.194, 0.5728, 4e4, 0.0304], rel=0.001
    )
    assert load_model(save_model(design, tmp_path / "m.toml")) == design.model
    assert load_rig(save_rig(design, tmp_path / "r.toml")).model().length_m == approx(2.194, rel=0.001)
    groups = design_dampers(StructureSettings(**BRIDGE), Brief(method="sadek_multiple", mass_ratio=0.04)).groups
    assert [group["length_m"] for group in groups] == approx([2.27, 2.13, 1.99, 1.86, 1.75], abs=0.015)


def test_each_harmonic_method_comes_near_the_direct_optimum():
    index = {
        method: design_dampers(StructureSettings(**BRIDGE), Brief(method=method, force_n=2e4)).harmonic.structure_index
        for method in ("direct", "shiri", "den_hartog", "state_space")
    }
    assert (
        index["direct"] <= index["shiri"] < 1.03 * index["direct"]
        and max(index.values()) < 1.2 * index["direct"] < 0.45
    )


def test_reiterers_sealed_pair():
    shapes = [[0.2015, 0.5472, 0.8123], [0.6782, 0.5204, -0.5189], [-0.7067, 0.6555, -0.2662]]
    building = StructureSettings(
        mass_kg=[981] * 3, frequencies_hz=[2.38, 7.44, 12.29], mode_shapes=shapes, damping_ratio=[0.01, 0.02, 0.03]
    )
    brief = Brief(
        method="state_space",
        mass_ratio=30 * 0.8123**2 / 981,
        length_ratio=0.6,
        leg_angle_deg=40,
        length_m=2.5,
        gas_pressure_pa=1e5,
    )
    groups = design_dampers(building, brief).groups
    assert [group[key] for group in groups for key in ("frequency_hz", "gas_height_m")] == approx(
        [2.245, 0.495, 2.451, 0.413], rel=0.005
    )
    with pytest.raises(InputError, match="gas can only raise"):
        design_dampers(StructureSettings(**BRIDGE), Brief(length_m=1.0))


def test_a_study_gives_the_mean_and_scatter_of_independent_histories():
    motions = {f"{seed}": synthetic_earthquake(seed, 12) for seed in (1, 2, 3)}
    (row,) = run_study(motions, Ranges(periods_s=[1.0], mass_ratios=[0.04], damping_ratios=[0.02])).rows
    natural, ratios = math.tau * 0.98**0.5 / 1.04, []
    length = 2 * 9.81 / natural**2
    for motion in motions.values():
        shared = np.arange(1200) * 0.01, motion.acceleration_m_s2 / 0.3 * 0.25, [1.0], [math.tau**2], 0.02, 0.5728
        bare, damped = (
            np.abs(reference.building_history(*shared, count, natural, (0.8 * length, length, 0.04e-3 / length))).max()
            for count in (0, 1)
        )
        ratios.append(damped / bare)
    assert (row["displacement_ratio_mean"], row["displacement_ratio_cov"]) == approx(
        (np.mean(ratios), np.std(ratios, ddof=1) / np.mean(ratios)), abs=0.002
    )


def test_a_study_names_the_files_that_it_leaves_out(tmp_path, data):
    for name in ("RSN15_KERN_TAF021.AT2", "elcentro_EW.dat", "RSN28_PARKF_C12050_headerless.txt"):
        shutil.copy(data / "records" / name, tmp_path)
    motions, warnings = read_folder(tmp_path, "g", None)
    assert len(motions) == 2 and "headerless" in warnings[0] and "`dt_s`" in warnings[0]
