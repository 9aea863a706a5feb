"""What is known of a tube before a fit: from the user's flags, and from its run files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from calibration.estimate import Estimate
from hil.setup.rig import Rig
from physics.damper import Absorber, Damper
from physics.errors import InputError, Setting


@dataclass(frozen=True)
class Known:
    """What the user states about the tube. A run file supplies whatever is left out. Uncertainties are at 95 %."""

    length_m: float | None = None
    horizontal_length_m: float | None = None
    area_ratio: float | None = None
    scale_uncertainty: float | None = None
    length_uncertainty_m: float | None = None
    area_m2: float | None = None

    def head_loss(self, quadratic_damping: Estimate, scale_power: int = 1) -> Estimate:
        """η = 2Lq / r, widened by the stated uncertainties of the length and of the level's scale."""
        assert self.length_m is not None
        stated = math.hypot(
            scale_power * (self.scale_uncertainty or 0), (self.length_uncertainty_m or 0) / self.length_m
        )
        return quadratic_damping.scaled(2 * self.length_m / (self.area_ratio or 1.0), stated)


def complete_known(known: Known, rigs: Sequence[Rig]) -> tuple[Known, Damper | None]:
    """With the gaps filled from the run files' rig, and that rig's tube."""
    for name, value in vars(known).items():
        if value is not None and not (
            0 <= value < 1e4 if "uncertainty" in name else (1e-7 if name == "area_m2" else 1e-3) <= value < 1e4
        ):
            raise InputError(f"{Setting(name)}: must be a positive number, not {value}")
    if not rigs:
        return known, None
    if len({rig.damper.tube() for rig in rigs}) > 1:
        raise InputError("the run files come from different dampers, so they cannot be fitted together")
    rig = rigs[0]
    tube = replace(rigs[0].model(), measured_frequency_rad_s=None)
    stated = Known(tube.length_m, None, tube.area_ratio, rig.level.scale_uncertainty, rig.damper.length_uncertainty_m)
    return replace(stated, **{name: value for name, value in vars(known).items() if value is not None}), tube


def forced_template(known: Known, tube: Damper | None) -> Absorber:
    if tube and known.horizontal_length_m in (None, tube.horizontal_length_m):
        return tube.absorber(0.0)
    if not known.length_m or not known.horizontal_length_m:
        raise InputError(
            f"a forced fit needs the tube's lengths. Give {Setting.LENGTH_M} and {Setting.HORIZONTAL_LENGTH_M}"
        )
    legs = known.length_m - (known.area_ratio or 1.0) * known.horizontal_length_m
    if legs <= 0:
        raise InputError(
            f"{Setting.HORIZONTAL_LENGTH_M}: must be less than {Setting.LENGTH_M}, which is the whole liquid column"
        )
    return Damper(known.horizontal_length_m, legs / 2, 1.0, known.area_ratio or 1.0).absorber(0.0)
