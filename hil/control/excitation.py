"""What the table, or the ground under a computed building, is to do at each tick. All start and end at rest."""

import cmath
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from hil.control.events import Event, Step
from hil.setup import definition
from hil.setup.plan import WAVEFORM_DT_S
from physics.lookup import Lookup
from physics.quantities import Array
from physics.signals import smooth_step
from physics.table_model import TableModel

_STEADY_CYCLES = 5


class Glide:
    """A value that moves smoothly to each new setting, also when one comes before the last is reached."""

    def __init__(self, value: float) -> None:
        self.goal = self._settled = value
        self._moves: list[tuple[float, float, float]] = []

    def move(self, goal: float, start_s: float, duration_s: float) -> None:
        self._moves.append((goal - self.goal, start_s, duration_s))
        self.goal = goal

    def at(self, time_s: float) -> float:
        if not self._moves:
            return self.goal
        if all(time_s >= start + duration for _, start, duration in self._moves):
            self._settled = self.goal
            self._moves = []
        return self._settled + sum(size * smooth_step((time_s - start) / span) for size, start, span in self._moves)


class SineInverse:
    """A table's inverse, by frequency."""

    def __init__(self, model: TableModel) -> None:
        hz = np.geomspace(0.005, 110, 2000)
        inverse = model.inverse(1j * math.tau * hz)
        self.gain = Lookup(hz, np.abs(inverse)).at
        self.lead_rad = Lookup(hz, np.unwrap(np.angle(inverse))).at
        self.group_delay_s = Lookup(hz, np.gradient(np.unwrap(np.angle(inverse)), math.tau * hz)).at


class Program:
    """`step` gives the value for a tick. `response` and `reference` are measured, for programs that wait on them."""

    duration_s: float
    done = False

    def step(self, time_s: float, response: float, reference: float) -> float:
        raise NotImplementedError

    def progress(self, time_s: float) -> float:
        return min(time_s / self.duration_s, 1.0)

    def finish(self, time_s: float) -> None:
        """End early and smoothly, where the program can."""


class SineProgram(Program):
    """A sine whose amplitude and frequency may be changed as it runs. The other harmonic tests build on it."""

    def __init__(
        self, amplitude: float, frequency_hz: float, ramp_cycles: float, duration_s: float, dt_s: float
    ) -> None:
        self.amplitude = Glide(amplitude)
        self.frequency = Glide(frequency_hz)
        self.duration_s = duration_s
        self.phase = 0.0
        self._dt = dt_s
        self._rise_s = self._fall_s = min(ramp_cycles / frequency_hz, duration_s / 3)
        self._rest_at_s = duration_s
        self._frequency_hz: Callable[[float], float] = self.frequency.at

    def step(self, time_s: float, response: float, reference: float) -> float:
        value = self.amplitude.at(time_s) * math.sin(self.phase)
        self.phase += math.tau * self._frequency_hz(time_s) * self._dt
        if time_s < self._rise_s:
            value *= smooth_step(time_s / self._rise_s)
        if time_s > self._rest_at_s - self._fall_s:
            value *= smooth_step((self._rest_at_s - time_s) / self._fall_s)
            self.done = time_s >= self.duration_s - 1e-9
        return value

    def drive(self, time_s: float, inverse: SineInverse) -> float:
        """After `step`: the command that makes an identified table play that value."""
        hz = self._frequency_hz(time_s)
        later = time_s + inverse.group_delay_s(hz)
        size = (
            self.amplitude.at(time_s)
            * smooth_step(later / self._rise_s)
            * smooth_step((self._rest_at_s - later) / self._fall_s)
        )
        return size * inverse.gain(hz) * math.sin(self.phase - math.tau * hz * self._dt + inverse.lead_rad(hz))

    def finish(self, time_s: float) -> None:
        self._rest_at_s = self.duration_s = min(self._rest_at_s, time_s + self._fall_s)


class FreeDecayProgram(SineProgram):
    """Wu's test: drive near resonance, stop within a cycle, and record what follows."""

    def __init__(self, settings: definition.FreeDecay, frequency_hz: float, dt_s: float) -> None:
        drive_s = settings.drive_s or min(12 / frequency_hz, settings.duration_s / 3)
        super().__init__(settings.amplitude, frequency_hz, settings.ramp_cycles, drive_s, dt_s)
        self.duration_s = settings.duration_s
        self._fall_s = min(1 / frequency_hz, drive_s / 2)


class SweepProgram(SineProgram):
    """The frequency changes by the same ratio in each second."""

    def __init__(self, settings: definition.Sweep, centre_hz: float, dt_s: float) -> None:
        start, stop = settings.band_hz(centre_hz)
        super().__init__(settings.amplitude, start, settings.ramp_cycles, settings.duration_s, dt_s)
        rate = math.log(stop / start) / settings.duration_s
        self._frequency_hz = lambda time_s: start * math.exp(rate * time_s)


class SteppedSineProgram(SineProgram):
    """Holds each frequency until the response is steady, and reports its amplitude and phase as a `step` event.

    Each cycle gives one phasor. The response is steady when the last five agree within the tolerance, or within
    what the sensor's noise allows.
    """

    def __init__(self, settings: definition.SteppedSine, centre_hz: float, dt_s: float, events: list[Event]) -> None:
        self._steps_hz = settings.steps_hz(centre_hz)
        super().__init__(settings.amplitude, self._steps_hz[0], settings.ramp_cycles, math.inf, dt_s)
        self._settings = settings
        self._events = events
        self._index = 0
        self._began_s = 0.0
        self._measure_from_s = self._rise_s
        self._cycles: deque[tuple[complex, complex, float]] = deque(maxlen=_STEADY_CYCLES)
        self._cycle = -1
        self._clear()

    def _clear(self) -> None:
        self._count = 0
        self._turns = 0j
        self._response = 0j
        self._reference = 0j
        self._sum = self._squares = self._reference_sum = 0.0

    def step(self, time_s: float, response: float, reference: float) -> float:
        if self._index < len(self._steps_hz):
            if (cycle := int(self.phase / math.tau)) != self._cycle:
                if self._count and time_s - self._count * self._dt >= self._measure_from_s:
                    self._end_cycle(time_s)
                self._cycle = cycle
                self._clear()
            turn = cmath.rect(1.0, -self.phase)
            self._count += 1
            self._turns += turn
            self._response += response * turn
            self._reference += reference * turn
            self._sum += response
            self._squares += response * response
            self._reference_sum += reference
        return super().step(time_s, response, reference)

    def _end_cycle(self, time_s: float) -> None:
        count = self._count
        scale = 2 * self.frequency.goal * self._dt
        response = scale * (self._response - self._sum / count * self._turns)
        reference = scale * (self._reference - self._reference_sum / count * self._turns)
        scatter = max(self._squares / count - (self._sum / count) ** 2 - abs(response) ** 2 / 2, 0.0)
        self._cycles.append((response, reference, 2 * math.sqrt(scatter / count)))
        response, reference, noise = (sum(values) / len(self._cycles) for values in zip(*self._cycles, strict=True))
        spread = max(abs(cycle[0] - response) for cycle in self._cycles)
        steady = (
            len(self._cycles) == _STEADY_CYCLES and spread <= self._settings.tolerance / 2 * abs(response) + 2 * noise
        )
        if not steady and time_s - self._began_s < self._settings.duration_s:
            return
        phase_deg = math.degrees(cmath.phase(response * reference.conjugate()))
        self._events.append(Step(self.frequency.goal, abs(response), phase_deg, abs(reference), steady))
        self._index += 1
        self._cycles.clear()
        if self._index == len(self._steps_hz):
            self.finish(time_s)
        else:
            span = 2 / min(self.frequency.goal, self._steps_hz[self._index])
            self.frequency.move(self._steps_hz[self._index], time_s, span)
            self._began_s = time_s
            self._measure_from_s = time_s + span

    def progress(self, time_s: float) -> float:
        within = 1 - math.exp(-(time_s - self._began_s) * self.frequency.goal / 12)
        return min((self._index + within) / len(self._steps_hz), 1.0)


class Waveform(Program):
    """Samples joined by a cubic spline, so that the acceleration is continuous at any loop rate."""

    def __init__(self, samples: Array) -> None:
        from scipy.ndimage import spline_filter1d

        self._knots = (
            memoryview(spline_filter1d(np.r_[0.0, samples, np.zeros(4)], mode="mirror") / 6).cast("B").cast("d")
        )
        self.duration_s = (len(samples) - 1) * WAVEFORM_DT_S

    def step(self, time_s: float, response: float, reference: float) -> float:
        if time_s >= self.duration_s:
            self.done = True
            return 0.0
        place = time_s / WAVEFORM_DT_S
        index = int(place)
        part = place - index
        a, b, c, d = self._knots[index : index + 4]
        return a + 4 * b + c + part * (3 * (c - a) + part * (3 * (a + c) - 6 * b + part * (d - a + 3 * (b - c))))


def told_sine(settings: definition.External, centre_hz: float, dt_s: float) -> SineProgram:
    """What the operator of an external table is asked to play."""
    frequency_hz = settings.frequency_hz or centre_hz
    duration_s = settings.drive_s or settings.duration_s
    return SineProgram(settings.amplitude, frequency_hz, settings.ramp_cycles, duration_s, dt_s)


def make_program(
    settings: definition.Excitation, centre_hz: float, samples: Array | None, dt_s: float, events: list[Event]
) -> Program:
    if isinstance(settings, definition.Random | definition.Record | definition.Wind):
        assert samples is not None
        return Waveform(samples)
    if isinstance(settings, definition.SteppedSine):
        return SteppedSineProgram(settings, centre_hz, dt_s, events)
    if isinstance(settings, definition.External):
        return told_sine(settings, centre_hz, dt_s)
    if isinstance(settings, definition.Sweep):
        return SweepProgram(settings, centre_hz, dt_s)
    frequency_hz = settings.frequency_hz or centre_hz
    if isinstance(settings, definition.FreeDecay):
        return FreeDecayProgram(settings, frequency_hz, dt_s)
    return SineProgram(settings.amplitude, frequency_hz, settings.ramp_cycles, settings.duration_s, dt_s)


def vertical_program(
    settings: definition.VerticalExcitation | None,
    centre_hz: float,
    samples: Array | None,
    dt_s: float,
    duration_s: float,
) -> Program:
    """A vertical sine lasts as long as the test, and defaults to twice the damper's frequency, where it is worst."""
    if isinstance(settings, definition.Record):
        return make_program(settings, centre_hz, samples, dt_s, [])
    sine = settings or definition.Sine(amplitude_m=0.0)
    return SineProgram(sine.amplitude, sine.frequency_hz or 2 * centre_hz, sine.ramp_cycles, duration_s, dt_s)
