"""One pass over healthy frames, and the calibration that they support."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from buswarden.commissioning.calibration import settings, unmetered
from buswarden.commissioning.calibration.blocks import SteadySpells
from buswarden.commissioning.calibration.fit import Errors, fit, prior_sigmas
from buswarden.commissioning.calibration.noise import NoiseMeter
from buswarden.commissioning.calibration.ratings import Ratings
from buswarden.commissioning.calibration.reporting import Frame, Listener
from buswarden.commissioning.calibration.settings import LearntError, Settings, entry
from buswarden.commissioning.calibration.stretches import Cutter, KeptStretches, Stretch, without_clipped
from buswarden.equipment import network_of
from buswarden.errors import InputError
from buswarden.network.arrays import Floats
from buswarden.network.network import Network
from buswarden.network.wiring import Contact, LineDrop
from buswarden.suggestions import counted, quote, some
from buswarden.topology import Topology
from buswarden.topology.calibration import VERSION, Calibration, Measured, apply

FEWEST_FRAMES = 40
# Beyond these a sensor is broken or wrongly described, and no calibration should hide that.
_GROSS_GAIN, _GROSS_VOLTS = 0.3, 0.2
_NOTABLY_NOISIER, _CLEARLY = 1.5, 5.0

_NoiseFigures = dict[str, tuple[dict[str, Measured], Settings]]
"""By channel: what was measured, and what is to be used."""


class Calibrator:
    def __init__(self, topology: Topology) -> None:
        self._topology, self._network = topology, network_of(topology)
        self._rows = rows = self._network.rows
        self._listener, self._stretches = Listener(topology), KeptStretches()
        self._prior = prior_sigmas(self._network.declared)
        self._channels = rows.channels

    @property
    def frames(self) -> int:
        return self._listener.frames

    def observe(self, frames: Iterable[Frame]) -> None:
        """One recording."""
        if not self._channels:
            raise InputError(f"{quote(self._topology.name)} has no voltage or current sensor to calibrate")
        for stretch in Cutter(self._network).stretches(self._listener.hear(frames)):
            self._stretches.offer(stretch)

    def result(self) -> Calibration:
        if self.frames < FEWEST_FRAMES:
            raise InputError(f"too few frames to calibrate: {self.frames}, and it needs {FEWEST_FRAMES}")
        habits = self._listener.habits()
        stretches = without_clipped(self._channels, self._stretches.kept, habits)
        draws = unmetered.find(self._network, stretches)
        stretches = unmetered.without_balances(self._network, stretches, draws)
        blocks = SteadySpells(self._network.declared)
        for stretch in stretches:
            blocks.observe(stretch)
        errors, figures = self._fit(stretches, blocks, habits)
        self._refuse_gross(errors, blocks)
        sensors = {
            c.name: self._sensor(errors, row, habits.get(c.name, {}), *figures[c.name])
            for row, c in enumerate(self._channels)
            if c.measure != "power" or c.name in habits
        }
        lines, contacts = self._lines(errors), self._contacts(errors)
        parts = {"sensors": sensors, "lines": lines, "contacts": contacts}
        ratings = Ratings(self._network_with(**parts), stretches, errors)
        parts |= {"converters": ratings.converters(), "loads": ratings.loads()}
        parts["unmetered"] = {draw.unit: draw.entry() for draw in draws}
        entries = [each for part in parts.values() for each in part.values()]
        warnings = [*(draw.warning() for draw in draws), *ratings.warnings, *self._disagreements(errors)]
        if not any(figure.fixed for each in entries for figure in each["measured"].values()):
            warnings.append("no steady reading can be checked against another, so no sensor is corrected")
        if noisy := [
            c.name for c in self._channels if figures[c.name][1].get("noise", 0) > _NOTABLY_NOISIER * c.noise
        ]:
            warnings.append(f"{counted(len(noisy), 'sensor')} much noisier than declared: {some(noisy)}")
        if unsteady := [c.name for row, c in enumerate(self._channels) if self._strays(errors, row)]:
            warnings.append(f"{counted(len(unsteady), 'sensor')} wandered beyond bounds: {some(unsteady)}")
        if negative := [name for name, each in (lines | contacts).items() if _below_zero(each)]:
            warnings.append(
                f"the voltage rises along {some(negative)}; is a sensor not where it is declared?"
            )
        return self._calibration(**parts, warnings=warnings)

    def _fit(
        self, stretches: list[Stretch], blocks: SteadySpells, habits: dict[str, Settings]
    ) -> tuple[Errors, _NoiseFigures]:
        def fitted(figures: _NoiseFigures) -> Errors:
            uses = {name: use | habits.get(name, {}) for name, (_, use) in figures.items()}
            network = self._network_with(sensors={name: {"use": use} for name, use in uses.items()})
            return fit(network.declared, blocks.kept)

        figures = self._noise(stretches, habits, None)
        if any(figures[c.name][1].get("noise", 0) > _NOTABLY_NOISIER * c.noise for c in self._channels):
            # A wrong resistance under a moving load looks like noise, which would then excuse it.
            errors = fitted({name: ({}, {}) for name in figures})
            if (slopes := errors.value[1] * errors.widened[1]).any():
                figures = self._noise(stretches, habits, slopes)
        return fitted(figures), figures

    def _noise(
        self, stretches: list[Stretch], habits: dict[str, Settings], slopes: Floats | None
    ) -> _NoiseFigures:
        meter = NoiseMeter(self._network.declared, slopes)
        for stretch in stretches:
            meter.observe(stretch)
        noise, figures = meter.result(), _NoiseFigures()
        for row, channel in enumerate(self._channels):
            on_change = channel.hold or channel.report_step or "hold" in habits.get(channel.name, ())
            # More scatter than its relations show when calm comes from when it was sampled.
            is_timing = noise.size.value[row] > _NOTABLY_NOISIER * self._listener.most_noise[row]
            hidden = on_change or is_timing or channel.measure == "power"
            figures[channel.name] = ({}, {}) if hidden else settings.noise_figures(channel, noise, row)
        return figures

    def _network_with(self, **parts: object) -> Network:
        return network_of(apply(self._topology, self._calibration(**parts)).topology)

    def _calibration(self, **parts: object) -> Calibration:
        heading = {"version": VERSION, "system": self._topology.name, "frames": self.frames}
        return Calibration.model_validate(heading | parts)

    def _estimate(self, errors: Errors, kind: int, row: int) -> LearntError:
        value, sigma, prior = (float(each[kind, row]) for each in (errors.value, errors.sigma, self._prior))
        return LearntError(value, sigma, prior, bool(errors.widened[kind, row]))

    def _strays(self, errors: Errors, row: int) -> bool:
        return bool(errors.wander[row] > _CLEARLY * self._network.declared.sigma[row])

    def _nominal(self, row: int) -> float:
        return float(self._rows.circuit.nominal[self._rows.node[row]])

    def _sensor(
        self, errors: Errors, row: int, habits: Settings, noise: dict[str, Measured], use: Settings
    ) -> dict[str, Any]:
        channel, offset, gain = self._channels[row], *(self._estimate(errors, kind, row) for kind in (0, 1))
        if channel.measure == "power":
            # Only a rated law ties a wattmeter to the other readings, which is too vague to calibrate by.
            return entry(channel, habits, {})
        covariance, wander = float(errors.covariance[row]), float(errors.wander[row])
        use = settings.accuracy(channel, offset, gain, covariance, wander, self._nominal(row)) | use
        measured = {"offset": offset.measured(), "gain": gain.measured()} | noise
        measured["offset"] = measured["offset"].model_copy(
            update={"value": measured["offset"].value * channel.factor}
        )
        return entry(channel, settings.reporting(channel, habits, use), measured, "zero", "scale")

    def _lines(self, errors: Errors) -> dict[str, dict[str, Any]]:
        entries = {}
        for line in self._topology.connections:
            error = self._estimate(errors, 1, self._rows.at(LineDrop, line.name))
            use = settings.resistance(line.resistance, line.tolerance, error)
            entries[line.name] = entry(line, use, {"resistance": error.measured(line.resistance)})
        return entries

    def _contacts(self, errors: Errors) -> dict[str, dict[str, Any]]:
        entries = {}
        for place, terminal in self._rows.circuit.terminals.items():
            if (row := self._rows.find(Contact, place)) is not None:
                error, port = self._estimate(errors, 1, row), terminal.port
                if error.widened or error.outside:
                    use = {"resistance": max(port.resistance + error.value, port.resistance / 100)}
                    entries[place] = entry(port, use, {"resistance": error.measured(port.resistance)})
        return entries

    def _refuse_gross(self, errors: Errors, blocks: SteadySpells) -> None:
        # A steady reading with the wrong sign fits as an offset of twice itself.
        means = np.mean([block.readings for block in blocks.kept] or [0 * self._prior[0]], axis=0)
        offsets, sigma = errors.value[0, : len(means)], self._network.declared.sigma[: len(means)]
        backwards = (abs(offsets - 2 * means) < abs(offsets) / 4) & (abs(means) > _CLEARLY * sigma)
        gross = [
            channel.name
            for row, channel in enumerate(self._channels)
            if backwards[row]
            or not abs(errors.value[1, row]) < _GROSS_GAIN
            or (
                channel.measure == "voltage" and abs(errors.value[0, row]) > _GROSS_VOLTS * self._nominal(row)
            )
        ]
        if gross:
            raise InputError(
                f"too far off to calibrate: {some(gross)}; look for a fault there, a wrong `scale` or sign, "
                "or wiring that is not as the topology has it"
            )

    def _disagreements(self, errors: Errors) -> list[str]:
        clear, rivals = list[str](), list[str]()
        for kind, row in zip(*(abs(errors.value) > self._prior).nonzero(), strict=True):
            error, channel = (
                self._estimate(errors, kind, row),
                self._channels[row] if row < len(self._channels) else None,
            )
            what = (
                f"the {('offset', 'gain')[kind] if channel else 'resistance'} of {self._rows[row].location}"
            )
            unit = " ohm" if not channel else "" if kind else " V" if channel.measure == "voltage" else " A"
            value = error.value * (channel.factor if channel and not kind else 1)
            if error.outside:
                clear.append(
                    f"{what} is off by {value:+.3g}{unit}, "
                    f"beyond its bound of {error.declared:.3g}{unit}; "
                    "a fault that was there throughout would look the same"
                )
            elif error.widened:
                rivals.append(what)
        if rivals:
            clear.append(
                f"some of these are beyond their bounds, and the data cannot tell which: {some(rivals)}"
            )
        return clear


def _below_zero(line: dict[str, Any]) -> bool:
    ohms: Measured = line["measured"]["resistance"]
    return ohms.value < -_CLEARLY * ohms.sigma
