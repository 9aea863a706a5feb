"""What a rig's devices read, and what they are sent, in one tick."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Readings(NamedTuple):
    """In SI units, less each sensor's zero. A device that the rig lacks reads as it would at rest."""

    table: float = 0.0
    level: float = 0.0
    valve: float = 0.0
    acceleration: float = 0.0
    force: float = 0.0
    frame: float = 0.0
    vertical: float = 0.0
    emergency_stop: float = 1.0
    """1 while it is released."""
    trigger: float = 0.0
    extra: tuple[float, ...] = ()

    @classmethod
    def of(cls, by_role: Mapping[str, float]) -> "Readings":
        """From the names that `Hardware.devices` uses."""
        extra = tuple(value for role, value in by_role.items() if role not in ROLES)
        return cls(**{role: value for role, value in by_role.items() if role in ROLES}, extra=extra)

    def by_role(self, roles: Sequence[str]) -> dict[str, float]:
        extra = iter(self.extra)
        return {role: getattr(self, role) if role in ROLES else next(extra) for role in roles}

    def towards(self, later: "Readings", share: float) -> "Readings":
        """Part of the way to a later reading."""
        pairs = zip(self[: len(ROLES)], later[: len(ROLES)], strict=True)
        return Readings._make([*(now + share * (then - now) for now, then in pairs), self.extra])  # type: ignore[operator]


ROLES = tuple(name for name in Readings._fields if name != "extra")


class Outputs(NamedTuple):
    """None is not written."""

    table: float | None = None
    valve: float | None = None
    vertical: float | None = None
