"""From a structure and a brief to tubes that can be built, by any of the papers' methods."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from design.frequency_response import FrequencyResponse, SineLoad, frequency_response, index_sweep
from design.model import Floor, Model, ModelDamper
from design.simulation import Simulation, simulate
from drivers.hardware import Length
from formats.labels import label
from formats.settings import NotNegative, Number, Positive, Section, Whole, checked
from hil.setup.structure import StructureSettings
from physics import tuning
from physics.damper import Absorber, Damper, GasSpring, equivalent_damping_ratio
from physics.earthquake import GroundMotion, synthetic_earthquake
from physics.errors import InputError
from physics.harmonic import peak_response
from physics.orifice import LOWEST_MEASURED_HEAD_LOSS, orifice_map
from physics.quantities import GRAVITY_M_S2, peak
from physics.response import Loading, resolving_step_s, time_history
from physics.sizing import open_length_m, sealed_for, uniform_tube
from physics.structure import Structure
from physics.system import assemble

_WIDEST = 0.1
"""A tube's side as a part of its length. Wu's model needs the section small against the length."""


class Brief(Section):
    method: Literal["den_hartog", "sadek", "sadek_multiple", "state_space", "shiri", "direct"] = "den_hartog"
    mass_ratio: Annotated[Number, Field(ge=1e-4, le=0.5)] = 0.02
    """Liquid over the mode's mass: scaled to 1 at the damper's floor or, for Sadek's rules, to unit participation."""
    length_ratio: Annotated[Number, Field(ge=0.1, le=0.95)] = tuning.SADEK_LENGTH_RATIO
    """B / L."""
    floor: Floor | None = None
    """By default the top."""
    mode: Annotated[Whole, Field(ge=1)] = 1
    groups: Annotated[Whole, Field(ge=1, le=15)] | None = None
    """Differently tuned groups: by default 5 for sadek_multiple, and 2 for state_space."""
    count: Annotated[Whole, Field(ge=1, le=10**7)] | None = None
    """Tubes in each group. By default enough to keep each slender."""
    peak_g: Positive | None = None
    """The earthquake's peak. Sadek's rules default to 0.25."""
    base_m_s2: Positive = 0.02
    """The harmonic base acceleration to design for, where there is no earthquake."""
    force_n: Positive | None = None
    """A harmonic force on the top floor, in its place."""
    vertical_g: NotNegative = 0.0
    """The peak vertical acceleration, for the cut-off damping."""
    leg_angle_deg: Annotated[Number, Field(ge=10, le=90)] = 90.0
    density_kg_m3: Annotated[Number, Field(ge=100, le=20000)] = 1000.0
    length_m: Length | None = None
    """Makes the tube sealed: it has this length, and a gas spring supplies the rest of the frequency."""
    gas_height_m: Length | None = None
    """Given this, the pressure is solved for. Otherwise the height is."""
    gas_pressure_pa: Positive = 101325.0

    @property
    def load(self) -> SineLoad:
        return SineLoad("force", self.force_n) if self.force_n else SineLoad("base", self.base_m_s2)


@dataclass(frozen=True)
class Design:
    brief: Brief
    model: Model
    groups: list[dict[str, Any]]
    harmonic: FrequencyResponse
    earthquake: Simulation | None
    warnings: list[str]

    def table(self) -> list[dict[str, Any]]:
        """A row for each quantity, and a column for each group."""
        return [
            {"quantity": label(key), **{f"group_{n}": group[key] for n, group in enumerate(self.groups, 1)}}
            for key in self.groups[0]
        ]

    def sweep(self) -> list[dict[str, float]]:
        """The peak-response indices that other mass and length ratios would give."""
        absorbers = self.model.absorbers()
        return index_sweep(
            self.model.structure.build(), absorbers[len(absorbers) // 2], self.brief.load, self.brief.mode
        )

    def summary(self) -> dict[str, Any]:
        response = (self.earthquake or self.harmonic).summary()
        return {"method": self.brief.method, "dampers": self.groups, **response, "warnings": self.warnings}


def _tube(brief: Brief, absorber: Absorber) -> Damper:
    """One tube with all of an absorber's liquid, at its frequency."""
    omega = absorber.natural_frequency_rad_s
    length = brief.length_m or open_length_m(omega, brief.leg_angle_deg)
    if length < 0.05:
        raise InputError(
            f"an open tube for {omega / math.tau:.3g} Hz would be {length:.2g} m long. Give length_m, for a sealed one"
        )
    tube = uniform_tube(length, brief.length_ratio, absorber.mass_kg, brief.leg_angle_deg, brief.density_kg_m3)
    if brief.length_m is None:
        return tube
    gas = GasSpring(brief.gas_height_m or 1.0, brief.gas_pressure_pa)
    return sealed_for(tube, omega, gas, solve_pressure=brief.gas_height_m is not None)


def _tuned(structure: Structure, brief: Brief, floor: int) -> list[Absorber]:
    modes = structure.modes()
    load = brief.load
    omega = float(modes.frequencies_rad_s[brief.mode - 1])
    coupling = uniform_tube(1.0, brief.length_ratio, 1.0, brief.leg_angle_deg).coupling
    whole = Absorber(brief.mass_ratio * modes.mass_at(floor, brief.mode), omega, coupling, coupling, floor=floor)
    if brief.method.startswith("sadek"):
        ratios = [tuning.sadek_frequency_ratio(brief.mass_ratio)]
        if brief.method == "sadek_multiple" and brief.groups != 1:
            ratios = tuning.sadek_group_ratios(brief.mass_ratio, groups=brief.groups or tuning.SADEK_GROUPS).tolist()
        # Every group has the same section, so its mass goes with its length.
        mass = brief.mass_ratio * modes.generalised_mass(brief.mode) / sum(ratio**-2 for ratio in ratios)
        return [replace(whole, mass_kg=mass / ratio**2, natural_frequency_rad_s=omega * ratio) for ratio in ratios]
    groups = (brief.groups or 2) if brief.method == "state_space" else 1
    first = tuning.den_hartog(brief.mass_ratio / groups, coupling**2)
    start = replace(
        whole,
        mass_kg=whole.mass_kg / groups,
        natural_frequency_rad_s=omega * first.frequency_ratio,
        viscous_damping_ratio=first.damping_ratio,
    )
    if brief.method == "state_space":
        return tuning.state_space_tuning(structure, [start] * groups)
    if brief.method == "shiri":
        varied = ["natural_frequency_rad_s", "viscous_damping_ratio"]
    elif brief.method == "direct":
        varied = ["natural_frequency_rad_s", "quadratic_damping_per_m"]
        level = peak_response(assemble(structure, [start]), omega, load.amplitude, load.kind, floor)[1]
        start = replace(
            start,
            viscous_damping_ratio=0.0,
            quadratic_damping_per_m=first.damping_ratio / equivalent_damping_ratio(1, level),
        )
    else:
        return [start]
    return [tuning.least_peak(structure, start, varied, load.amplitude, load.kind, brief.mode)]


def _linear_strokes(
    structure: Structure, absorbers: list[Absorber], brief: Brief, motion: GroundMotion | None
) -> list[float]:
    """The amplitude at which each orifice is to give its damping ratio (Reiterer and Ziegler, Eq. 5)."""
    system = assemble(structure, absorbers)
    if motion:
        loading = Loading.of(motion.dt_s, motion.acceleration_m_s2).refined(resolving_step_s(system))
        return [peak(row) for row in time_history(system, loading).level_m]
    near = float(structure.modes().frequencies_rad_s[brief.mode - 1])
    return [peak_response(system, near, brief.load.amplitude, brief.load.kind, absorbers[0].floor)[1]] * len(absorbers)


def _buildable(
    brief: Brief, absorber: Absorber, count: int, stroke_m: float, peak_g: float
) -> tuple[ModelDamper, dict[str, Any]]:
    tube = _tube(brief, absorber)
    loss = absorber.quadratic_damping_per_m or absorber.viscous_damping_ratio / equivalent_damping_ratio(
        1, max(stroke_m, 1e-12)
    )
    head_loss = (
        tuning.sadek_head_loss(brief.mass_ratio, peak_g)
        if brief.method.startswith("sadek")
        else loss / tube.loss_factor_per_m
    )
    values: dict[str, Any] = {
        "floor": absorber.floor,
        "count": count,
        "horizontal_length_m": tube.horizontal_length_m,
        "vertical_length_m": tube.vertical_length_m,
        "area_m2": tube.area_m2 / count,
        "leg_angle_deg": brief.leg_angle_deg,
        "density_kg_m3": brief.density_kg_m3,
        "head_loss": head_loss,
        **({"gas_height_m": tube.gas.height_m, "gas_pressure_pa": tube.gas.pressure_pa} if tube.gas else {}),
    }
    # Below what a sharp-elbowed tube can have, the opening is that of the plate alone in a smooth tube.
    formula = "wu" if head_loss >= LOWEST_MEASURED_HEAD_LOSS else "idelchik"
    row = {
        **{key: value for key, value in values.items() if key not in ("leg_angle_deg", "density_kg_m3")},
        "length_m": tube.length_m,
        "frequency_hz": absorber.natural_frequency_rad_s / math.tau,
        "liquid_mass_kg": absorber.mass_kg,
        **({"damping_ratio": absorber.viscous_damping_ratio} if absorber.viscous_damping_ratio else {}),
        "blocking_ratio": orifice_map(formula).blocking_ratio(head_loss),
        "orifice_formula": formula,
    }
    return checked(ModelDamper, values, "the design"), row


def design_dampers(settings: StructureSettings, brief: Brief, motion: GroundMotion | None = None) -> Design:
    """The design is then checked on the nonlinear model: under the earthquake if there is one, else the sine."""
    structure = settings.build()
    floor = brief.floor or structure.floors
    if floor > structure.floors or brief.mode > len(structure.mass):
        raise InputError(
            f"the structure has {structure.floors} floor(s) and {len(structure.mass)} mode(s) to choose from"
        )
    if structure.modes().mass_at(floor, brief.mode) > 1e4 * structure.modes().mass_at(structure.floors, 1):
        raise InputError(f"floor {floor} hardly moves in mode {brief.mode}, so a damper there cannot calm it")
    if motion is None and (brief.peak_g or brief.method.startswith("sadek")):
        motion = synthetic_earthquake(peak_g=brief.peak_g or 0.25)
    motion = motion and motion.scaled(brief.peak_g)
    absorbers = _tuned(structure, brief, floor)
    strokes = _linear_strokes(structure, absorbers, brief, motion)
    peak_g = motion.peak_m_s2 / GRAVITY_M_S2 if motion else 0.0
    tubes = [_tube(brief, absorber) for absorber in absorbers]
    count = brief.count or max(math.ceil(tube.area_m2 / (_WIDEST * tube.length_m) ** 2) for tube in tubes)
    built = [
        _buildable(brief, absorber, count, stroke, peak_g) for absorber, stroke in zip(absorbers, strokes, strict=True)
    ]
    model = Model(structure=settings, dampers=[damper for damper, _ in built])
    harmonic = frequency_response(model, brief.load, brief.mode, brief.vertical_g * GRAVITY_M_S2)
    upward = motion.scaled(brief.vertical_g) if motion and brief.vertical_g else None
    earthquake = simulate(model, motion, upward) if motion else None
    return Design(brief, model, [row for _, row in built], harmonic, earthquake, (earthquake or harmonic).warnings)
