"""A load that the topology leaves out: current that enters a bus bar throughout and leaves by no port."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from buswarden.commissioning.calibration.ratings import measured, span_of, throughout
from buswarden.commissioning.calibration.stretches import Laws, Stretch
from buswarden.commissioning.rounding import rounded
from buswarden.equipment.bus import BusBalance
from buswarden.network.arrays import Floats, entries, product
from buswarden.network.circuit import LIVE
from buswarden.network.network import Network

# Nearer to the ammeters' bounds than this, hopeful bounds are the likelier mistake.
_CLEAR_OF_BOUNDS = 2.0
_NOISE_SIGMAS, _EXPLAINED_SHARE, _BACKWARDS_WITHIN = 2.0, 0.9, 0.1


@dataclass(frozen=True)
class UnmeteredDraw:
    unit: str
    row: int
    watts: Floats

    def entry(self) -> dict[str, Any]:
        ends = tuple(rounded(end, 4) for end in span_of(self.watts))
        return {"use": {"power_range": ends}, "measured": {"power": measured(self.watts)}}

    def warning(self) -> str:
        low, high = span_of(self.watts)
        return (
            f"{self.unit} feeds {low:.3g} to {high:.3g} W that no ammeter sees, taken as a load that the "
            "topology leaves out; a leak or a dead ammeter that was there throughout would look the same"
        )


@dataclass(frozen=True)
class _Imbalance:
    """One stretch of one bus bar's balance. Arrays are by mean of a few frames."""

    amperes: Floats
    bound: Floats
    volts: Floats
    disputed: Floats
    """1 where one of its sensors also fails a relation that the draw has no part in."""
    terms: dict[int, Floats]
    """By sensor: what its reading adds to `amperes`."""
    laws: frozenset[int]


def find(network: Network, stretches: list[Stretch]) -> list[UnmeteredDraw]:
    rows, seen = network.rows, defaultdict(list)
    bars = [row for row, item in enumerate(rows.items) if item.law is BusBalance]
    for stretch in stretches if bars else ():
        for row, shortfall in _shortfalls(network, stretch, bars).items():
            seen[row].append(shortfall)
    draws: list[UnmeteredDraw] = []
    for row, parts in sorted(seen.items()):
        # With no ammeter between two bars, one draw shows at both.
        if any(draw.row in part.laws for draw in draws for part in parts):
            continue
        amperes, bound, volts, disputed = np.hstack(
            [(p.amperes, p.bound, p.volts, p.disputed) for p in parts]
        )
        live, known = ~(volts < LIVE * network.circuit.nominal[rows.node[row]]), ~np.isnan(amperes)
        short = amperes > _CLEAR_OF_BOUNDS * bound
        if not throughout((short & (disputed == 0))[live & known]):
            continue
        while_dead = (amperes > bound)[~live & known]
        if not (while_dead.sum() > len(while_dead) / 2 or _is_one_sensor(parts, amperes, bound)):
            volts = np.where(np.isnan(volts), network.circuit.nominal[rows.node[row]], volts)
            draws.append(UnmeteredDraw(rows[row].unit, row, (amperes * volts)[live & known]))
    return draws


def without_balances(network: Network, stretches: list[Stretch], draws: list[UnmeteredDraw]) -> list[Stretch]:
    if not draws:
        return stretches
    holds = np.ones(len(network.rows), dtype=bool)
    holds[[draw.row for draw in draws]] = False
    laws = {old: Laws.of(network, old.active & holds) for old in {stretch.laws for stretch in stretches}}
    return [replace(stretch, laws=laws[stretch.laws]) for stretch in stretches]


def _shortfalls(network: Network, stretch: Stretch, bars: list[int]) -> dict[int, _Imbalance]:
    laws, declared, means = stretch.laws, network.declared, stretch.steady_means().T
    if not means.size:
        return {}
    errors = declared.offset[:, None] + declared.gain[:, None] * np.abs(product(laws.levels, means))
    noise = np.sqrt(product(laws.matrix.power(2), declared.noise**2))
    bounds = product(abs(laws.matrix), np.nan_to_num(errors)) + _NOISE_SIGMAS * noise[:, None]
    residuals, relations = product(laws.sensed, means), network.relations(laws.active)
    volts = product(relations.solution[:, : len(means)], means)
    volts[relations.blind] = np.nan
    found, by_row = {}, relations.by_row
    for row in bars:
        own, weights = entries(by_row, row)
        if not len(own):
            continue
        best = int((noise[own] / np.abs(weights)).argmin())
        relation, weight = own[best], weights[best]
        sensors, shares = entries(laws.sensed, relation)
        others = np.setdiff1d(by_row[sensors].indices, own)
        found[row] = _Imbalance(
            residuals[relation] / weight,
            bounds[relation] / abs(weight),
            volts[network.rows.node[row]],
            (np.abs(residuals[others]) > bounds[others]).any(axis=0).astype(float),
            dict(zip(sensors.tolist(), means[sensors] * shares[:, None] / weight, strict=True)),
            frozenset(entries(laws.matrix, relation)[0].tolist()),
        )
    return found


def _is_one_sensor(parts: list[_Imbalance], amperes: Floats, bound: Floats) -> bool:
    """Whether the shortfall is a share of one reading, as a wrong gain or sign would make it."""
    for sensor in {sensor for part in parts for sensor in part.terms}:
        term = np.hstack([part.terms.get(sensor, 0 * part.bound) for part in parts])
        known = ~np.isnan(amperes + term)
        short, term, allowed = amperes[known], term[known], bound[known]
        share = short @ term / max(float(term @ term), 1e-300)
        # Of a steady reading, any shortfall is a share.
        left = short - share * term
        telling = left.std() < short.std() / 2 or abs(share - 2) < _BACKWARDS_WITHIN
        if telling and np.mean(np.abs(left) <= allowed) >= _EXPLAINED_SHARE:
            return True
    return False
