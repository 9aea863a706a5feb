"""A design as a model file, or one of its tubes as a rig file."""

from pathlib import Path

from design.methods import Design
from drivers.hardware import TubeSettings
from formats.files import write_new
from formats.toml_edit import toml_text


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
