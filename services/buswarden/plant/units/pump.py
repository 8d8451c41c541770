"""An induction motor on a switched inverter, driving a pump that fills a vessel through a pipe."""

import math

import numpy as np

from buswarden.filters.compiled import kernel
from buswarden.filters.covariance import Array
from buswarden.topology.monitors import PumpSpec

_SWITCHING = 10e3
_WARMING = 2e-4
"""Relative rise of the windings' resistance a second, up to a fifth in all."""


class PumpModel:
    """Starts from rest, under constant volts per hertz. The motor's states are its two flux linkages."""

    def __init__(self, spec: PumpSpec, random: np.random.Generator) -> None:
        nominal = [
            spec.stator_resistance,
            spec.rotor_resistance,
            spec.leakage_inductance,
            spec.magnetising_inductance,
            spec.inertia,
            spec.drag,
            spec.head,
            spec.pipe_loss,
            spec.inertance,
            spec.compliance,
            spec.outlet_resistance,
        ]
        self._parts = np.append(nominal * random.uniform(0.95, 1.05, len(nominal)), spec.pole_pairs)
        self._period = spec.period
        self._flux = 0.45 * spec.ranges["IALPHA"] * spec.magnetising_inductance
        self._top = spec.ranges["SPEED"] * spec.pole_pairs
        self._fluxes, self._state = np.zeros(2, complex), np.zeros(5)

    def run(self, command: Array) -> Array:
        """True values of the spec's columns; `command` is the frequency as a share of the greatest."""
        rows = np.empty((len(command), 7))
        drive = command * self._top, self._flux, 2.2 * self._flux * self._top
        _switch(self._fluxes, self._state, self._parts, *drive, self._period, rows)
        return rows


@kernel
def _switch(
    fluxes: np.ndarray,
    state: Array,
    parts: Array,
    frequencies: Array,
    flux: float,
    rail: float,
    period: float,
    rows: Array,
) -> None:
    stator, rotor = fluxes[0], fluxes[1]
    speed, flow, pressure, angle, age = state[0], state[1], state[2], state[3], state[4]
    cycles = max(1, round(period * _SWITCHING))
    legs = np.zeros(3, np.complex128)
    for leg in range(3):
        legs[leg] = complex(math.cos(leg * 2 * math.pi / 3), math.sin(leg * 2 * math.pi / 3))
    pieces = 16
    step = period / cycles / pieces
    for n in range(len(frequencies)):
        angle, age = (angle + frequencies[n] * period) % (2 * math.pi), age + period
        warm = 1 + min(_WARMING * age, 0.2)
        wanted = flux * frequencies[n] * complex(math.cos(angle), math.sin(angle))
        current = (stator - rotor) / parts[2]
        rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3] = wanted.real, wanted.imag, current.real, current.imag
        rows[n, 4], rows[n, 5], rows[n, 6] = speed, flow, pressure
        for piece in range(cycles * pieces):
            distance = abs(piece % pieces + 0.5 - pieces / 2) - 0.5
            applied = 0j
            for leg in range(3):
                share = 0.5 + (wanted * legs[leg].conjugate()).real / rail
                applied += 2 / 3 * rail * legs[leg] * min(max(share * pieces / 2 - distance, 0.0), 1.0)
            half_stator, half_rotor, torque = stator, rotor, 0.0
            for reach in (step / 2, step):
                current = (half_stator - half_rotor) / parts[2]
                torque = 1.5 * parts[11] * (half_stator.conjugate() * current).imag
                cage = half_rotor / parts[3] - current
                half_stator = stator + reach * (applied - warm * parts[0] * current)
                half_rotor = rotor + reach * (1j * parts[11] * speed * half_rotor - warm * parts[1] * cage)
            stator, rotor = half_stator, half_rotor
            # Neither the pipe's friction nor the bearings' is quite square-law.
            bearings = parts[5] * speed * (0.98 * abs(speed) + 0.02 * rail / flux / 2.2 / parts[11])
            speed += step * (torque - bearings - parts[6] * speed * flow) / parts[4]
            friction = parts[7] * flow * abs(flow) + 0.01 * parts[10] * flow
            flow += step * (parts[6] * speed * speed - friction - pressure) / parts[8]
            pressure += step * (flow - pressure / parts[10]) / parts[9]
    fluxes[0], fluxes[1] = stator, rotor
    state[0], state[1], state[2], state[3], state[4] = speed, flow, pressure, angle, age
