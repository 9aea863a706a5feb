"""A change made while a test runs."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from drivers.custom import plugin
from formats.settings import NotNegative, Section, checked
from hil.control.laws import Law, LawContext, make_law
from hil.setup.definition import CustomLaw, Frequency, LawSettings
from hil.setup.plan import Plan


class ChangeSettings(Section):
    amplitude: NotNegative | None = None
    """In the unit of the test's own: metres, or newtons for a force."""
    frequency_hz: Frequency | None = None
    valve: LawSettings | None = None
    note: Annotated[str, Field(max_length=500)] | None = None
    """For the run file."""


@dataclass(frozen=True)
class Change:
    """Checked and built outside the tick, since making a law may take milliseconds."""

    settings: ChangeSettings
    law: Law | None
    code_hash: str | None = None


def law_context(plan: Plan, valve_delay_s: float = 0.0) -> LawContext:
    rig = plan.rig
    hybrid = plan.test.hybrid
    count = hybrid.count if hybrid else 1.0
    return LawContext(
        rig.model(),
        rig.orifice(),
        rig.valve.blocking_range,
        plan.structure(),
        plan.floor,
        count,
        rig.valve.lag_s + valve_delay_s,
    )


def prepare_change(plan: Plan, values: dict[str, Any]) -> Change:
    settings = checked(ChangeSettings, values, "change")
    law = make_law(law_context(plan), settings.valve) if settings.valve else None
    return Change(
        settings, law, plugin.fingerprint(settings.valve.law) if isinstance(settings.valve, CustomLaw) else None
    )
