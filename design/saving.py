"""A design as a model file, or one of its tubes as a rig file with a hybrid test."""

from pathlib import Path
from typing import Any, NamedTuple

from design.methods import Design
from drivers.hardware import TubeSettings
from formats.files import write_new
from formats.settings import checked
from formats.toml_edit import toml_text
from hil.prediction.forecast import forecast, largest_scale, scaled_amplitude
from hil.setup.definition import Record, Test
from hil.setup.plan import make_plan
from hil.setup.rig import Rig, load_rig

_MOST_USAGE = 0.8


class HybridFiles(NamedTuple):
    rig: Path
    test: Path
    notes: list[str]


def save_model(design: Design, wanted: Path) -> Path:
    values = design.model.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return write_new(wanted, toml_text(values, f"Designed by the {design.brief.method} method."))


def save_rig(design: Design, wanted: Path) -> Path:
    """The first group's tube, on a simulated table."""
    tube = design.model.dampers[0]
    room = min(tube.vertical_length_m, tube.gas_height_m or tube.vertical_length_m)
    values = {
        "damper": tube.model_dump(include=set(TubeSettings.model_fields), exclude_unset=True),
        **{role: {"driver": "simulated"} for role in ("table", "level", "valve")},
        "limits": {
            "table_stroke_m": 0.1,
            "table_velocity_m_s": 0.5,
            "table_acceleration_m_s2": 10.0,
            "level_m": 0.8 * room,
        },
    }
    return write_new(
        wanted, toml_text(values, "A simulated rig. Put in your own table's limits before you name real drivers.")
    )


def _hybrid_values(design: Design, rig: Rig, earthquake: Record) -> dict[str, Any]:
    model = design.model
    tube = model.dampers[0]
    least, most = rig.valve.blocking_range
    blocking_ratio = rig.orifice().blocking_ratio(tube.fixed_head_loss() or 0.0)
    return {
        "excitation": {"kind": "record", **earthquake.model_dump(mode="json", exclude_unset=True, exclude_none=True)},
        "valve": {"law": "fixed", "blocking_ratio": round(min(max(blocking_ratio, least), most), 4)},
        "hybrid": {
            "structure": model.structure.model_dump(mode="json", exclude_unset=True, exclude_none=True),
            "count": tube.count,
            "floor": tube.floor or model.structure.build().floors,
        },
    }


def save_hybrid_test(design: Design, earthquake: Record, folder: Path) -> HybridFiles:
    """The first group's tube on the table, under the designed structure. The earthquake is cut to fit the limits."""
    rig_file = save_rig(design, folder / "designed-rig.toml")
    rig = load_rig(rig_file)
    values = _hybrid_values(design, rig, earthquake)
    plan = make_plan(rig, checked(Test, values, "the hybrid test"))
    expected = forecast(plan)
    notes = []
    if expected.usage > _MOST_USAGE:
        peak_g = float(f"{scaled_amplitude(plan, _MOST_USAGE * largest_scale(plan, expected)):.3g}")
        values["excitation"]["peak_g"] = peak_g
        notes.append(f"the earthquake is scaled down to {peak_g:g} g, to fit the table and the tube")
    wanted = design.model.dampers[0].fixed_head_loss() or 0.0
    given = rig.orifice().head_loss(values["valve"]["blocking_ratio"])
    if abs(given - wanted) > 0.01 * wanted:
        notes.append(f"the design's head loss of {wanted:.3g} is beyond the valve's range, so the test has {given:.3g}")
    if len(design.model.dampers) > 1:
        notes.append("only the first group of tubes is in the test")
    test_file = write_new(folder / "designed-test.toml", toml_text(values, "A hybrid test of the designed damper."))
    return HybridFiles(rig_file, test_file, notes)
