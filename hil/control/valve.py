"""From the liquid's state to δ(t) and λ(t), with an account of what the valve could not do."""

from collections.abc import Sequence

from hil.control.estimator import VelocityEnvelope
from hil.control.events import ValveFigures
from hil.control.laws import Law, LawContext, LawState
from hil.setup.definition import LawSettings, TargetDamping
from physics.signals import smooth_step

_HANDOVER_S = 1.0
_REACHED = 0.05


class ValveControl:
    """The loop and the computed time histories both drive their valve through this."""

    def __init__(self, context: LawContext, settings: LawSettings, law: Law, dt_s: float) -> None:
        self._damper = context.damper
        self._orifice = context.orifice
        self._least, self._most = (context.orifice.head_loss(ratio) for ratio in context.blocking_range)
        self._envelope = VelocityEnvelope(context.damper, dt_s)
        self._state = LawState()
        self._ticks = self._ticks_open = self._ticks_shut = 0
        self._motion = self._asked = self._drag = 0.0
        self.correction = 1.0
        """A factor on the law's head loss, for what the orifice map gets wrong."""
        self.head_loss = self._least
        self.blocking_ratio = context.blocking_range[0]
        self.saturation = 0.0
        self.change(settings, law, -_HANDOVER_S)

    def change(self, settings: LawSettings, law: Law, time_s: float) -> None:
        """Hand over to another law or setting, from the present opening."""
        self._law = law
        self._changed_s = time_s
        self._changed_from = self.blocking_ratio
        self._target = settings.damping_ratio if isinstance(settings, TargetDamping) else 0.0

    def update(self, time_s: float, level: float, velocity: float, structure: Sequence[float], loss: float) -> float:
        """The blocking ratio to command. `loss` is the quadratic damping at the valve's present position."""
        state = self._state
        state.time_s = time_s
        state.level_m = level
        state.velocity_m_s = velocity
        state.structure = structure
        state.velocity_amplitude_m_s = self._envelope.update(level, velocity)
        wanted = self.correction * float(self._law(state))
        self._ticks += 1
        if wanted < self._least:
            wanted = self._least
            self.saturation = -1.0
            self._ticks_open += 1
        elif wanted > self._most:
            wanted = self._most
            self.saturation = 1.0
            self._ticks_shut += 1
        elif wanted != wanted:
            raise ValueError("it returned NaN")
        else:
            self.saturation = 0.0
        ratio = self._orifice.blocking_ratio(wanted)
        if time_s < self._changed_s + _HANDOVER_S:
            share = smooth_step((time_s - self._changed_s) / _HANDOVER_S)
            ratio = self._changed_from + share * (ratio - self._changed_from)
            wanted = self._orifice.head_loss(ratio)
        if self._target:
            square = velocity * velocity
            self._motion += square
            self._asked += self._target * square
            self._drag += loss * abs(velocity) * square / self.correction
        self.head_loss = wanted
        self.blocking_ratio = ratio
        return ratio

    def summary(self) -> ValveFigures:
        """Time at each end of the range and, by the orifice map, the damping that the measured openings gave."""
        ticks = max(self._ticks, 1)
        opened = self._ticks_open / ticks
        shut = self._ticks_shut / ticks
        summary: ValveFigures = {"saturated_open": opened, "saturated_shut": shut, "warnings": []}
        if self._motion > 0:
            asked = self._asked / self._motion
            given = self._damper.viscous_damping_ratio + self._drag / self._motion / (
                2 * self._damper.natural_frequency_rad_s
            )
            summary["damping_ratio_asked"] = asked
            summary["damping_ratio_by_map"] = given
            if abs(given / asked - 1) > _REACHED:
                cause = "The motion changes faster than this valve and law can follow"
                if given > asked and opened > 0.1:
                    cause = (
                        f"The valve was fully open for {opened:.0%} of the time: ask for more damping, or shake less"
                    )
                elif given < asked and shut > 0.1:
                    cause = f"The valve was at its most shut for {shut:.0%} of the time: ask for less, or shake harder"
                summary["warnings"].append(
                    f"the damping ratio of {asked:.3g} was out of reach, and about {given:.3g} was achieved. {cause}"
                )
        return summary
