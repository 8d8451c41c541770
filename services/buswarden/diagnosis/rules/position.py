"""What the network says of a switch's real position."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import Excerpt
from buswarden.diagnosis.estimation.experience import Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import Expectation
from buswarden.network.arrays import column_medians, indices
from buswarden.network.circuit import LIVE, Position
from buswarden.network.wiring import Contact, Gap

CERTAIN_ODDS, BY_RATINGS_ODDS, _STILL_CHARGED_ODDS, _MOVED_ODDS = 10.0, 2.0, 2.5, 3.5
_JUMP_SIGMAS = 6.0


def closed_odds(scan: Scan, switch: int, seconds_in_question: float) -> float:
    """Log-odds of closed against open, from the last few scans."""
    terminal = scan.circuit.switches[switch]
    flowing, apart = (_broken(scan, scan.rows.at(law, terminal.place)) for law in (Gap, Contact))
    sides = [terminal.bus, terminal.line]
    # Nothing flows in a dead section, whatever a current sensor says.
    if flowing and not (scan.shares(sides) < LIVE / 2).any():
        return flowing - (apart or 0.0)
    if apart:
        return -apart
    if apart == 0 and scan.live(sides).all() and _only_feed(scan, switch):
        return CERTAIN_ODDS if seconds_in_question > scan.circuit.settle[sides].max() else _STILL_CHARGED_ODDS
    return 0.0


def moved_odds(scan: Scan, switch: int, number: int) -> float:
    """Log-odds that the switch moved in this scan, from whether any reading on either side of it jumped."""
    history, count, terminal = scan.history, scan.rows.sensor_count, scan.circuit.switches[switch]
    label, sides = scan.config.islands.label, [terminal.bus, terminal.line]
    sensors = np.flatnonzero(
        np.isin(label[scan.rows.node[:count]], label[sides]) & scan.config.wanted[:count]
    )
    span = scan.timebase.scans_for(priors.FEWEST_SAMPLES) + 2 * scan.settling()
    before = column_medians(history.readings(history.slots(span, before=number), sensors))
    after = column_medians(history.readings(history.slots(since=number)[:span], sensors))
    jumps = np.abs(after - before) / scan.accuracy.noise[sensors]
    if (jumps > _JUMP_SIGMAS).any():
        return _MOVED_ODDS
    matters = terminal.port.loads or terminal.place in scan.circuit.line_at
    return -_MOVED_ODDS if matters and scan.live(sides).any() and not np.isnan(jumps).all() else 0.0


def _broken(scan: Scan, row: int) -> float | None:
    """Log-odds that a law has failed in each of the last scans: 0 if it held, None if unknown."""
    if not scan.relations.can_check(row):
        return None
    error = Sums(scan.experience, scan.relations, indices([row]))
    past = Excerpt(scan, error, latest=scan.timebase.scans_for(priors.FEWEST_SAMPLES), watched=row)
    health = Expectation(past)
    excess = ((np.abs(past.sums) - health.tolerance) / health.noise)[past.counts][-priors.FEWEST_SAMPLES :]
    if len(excess) < priors.FEWEST_SAMPLES:
        return None
    beyond, by_ratings = excess > priors.OUTLIER_SIGMAS, health.rated.any()
    if beyond.all():
        return BY_RATINGS_ODDS if by_ratings else CERTAIN_ODDS
    return None if beyond.any() or by_ratings else 0.0


def _only_feed(scan: Scan, switch: int) -> bool:
    """Whether opening it would leave one of its sides with no supply."""
    positions = scan.config.believed.positions.copy()
    positions[switch] = Position.OPEN
    supplied = scan.network.connectivity.islands(positions, scan.config.premises.enabled).supplied
    return not supplied[scan.circuit.switch_nodes[switch]].all()
