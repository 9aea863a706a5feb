"""The beat of the loop: the hardware's clock where it has one, else the computer's, or none at all on virtual time."""

from drivers.station import Station
from hil.loop.pacing import Pacer


class Beat:
    def __init__(self, station: Station, *, fast: bool) -> None:
        self._station, self._period = station, 1 / station.rate_hz
        self._pacer = None if fast else Pacer(station.rate_hz)

    def wait(self) -> tuple[float, float]:
        """Until the next tick. Gives its lateness and, where it was missed, the time by which the test is put off."""
        if self._pacer is None:
            return 0.0, 0.0
        if (lost := self._station.wait()) is not None:
            return lost, lost
        late = self._pacer.wait()
        return late, late if late > self._period else 0.0
