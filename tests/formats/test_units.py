import math

import pytest
from pytest import approx

from formats.units import find_unit, split_unit, to_si, unit_choices
from physics.errors import InputError, Setting

DEFINITIONS = {
    "time": {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "days": 86400},
    "length": {"m": 1, "cm": 0.01, "(MM)": 0.001, "um": 1e-6, "inch": 0.0254, "[ft]": 0.3048},
    "angle": {"rad": 1, "°": math.pi / 180},
    "acceleration": {"g": 9.81, "m/s²": 1, "cm/sec/sec": 0.01, "mm_s^2": 0.001, "in/s**2": 0.0254, "ft/s2": 0.3048},
    "velocity": {"m / s": 1, "cm/s": 0.01, "mm/s": 0.001, "in/s": 0.0254},
    "frequency": {"Hz": 2 * math.pi, "rad/s": 1},
    "voltage": {"Volts": 1, "mV": 0.001},
    "force": {"N": 1, "kN": 1000},
    "pressure": {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "bar": 1e5},
    "ratio": {"-": 1, "%": 0.01},
}


@pytest.mark.parametrize("dimension", DEFINITIONS)
def test_each_unit_is_its_definition(dimension):
    for name, factor in DEFINITIONS[dimension].items():
        assert to_si(name, dimension, Setting.UNIT) == approx(factor, rel=1e-12)


def test_a_wrong_unit_is_refused_with_the_choices():
    assert find_unit("furlong") is None and unit_choices("angle") == "rad, deg"
    for text in ("furlong", "s"):
        with pytest.raises(InputError, match=f"`unit`: '{text}' is not a unit of length. Use one of m, cm"):
            to_si(text, "length", Setting.UNIT)


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        *((text, ("level", "mm")) for text in ("level  (mm)", "level_[ mm ]", "level / mm", "level_mm", "level in mm")),
        ("Position (mm) Run #1", ("Position Run #1", "mm")),
        ("level（mm）", ("level", "mm")),
        ("level (metres)", ("level", "metres")),
        ("probe (ticks)", ("probe", "ticks")),
        ("Time_min", ("Time", "min")),
        *(
            (text, (text, ""))
            for text in ("level_min", "probe (2)", "level (in leg)", "(mm)", "_mm", "a (1) b", "(m) a")
        ),
    ],
)
def test_a_headings_unit(heading, expected):
    assert split_unit(heading) == expected
