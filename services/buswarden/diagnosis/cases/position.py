"""What the network says of a switch's real position."""

import numpy as np

from buswarden.diagnosis.model.equipment import LIVE
from buswarden.diagnosis.model.excerpt import Excerpt
from buswarden.diagnosis.model.history import column_medians
from buswarden.diagnosis.model.model import Model
from buswarden.diagnosis.verdicts.persistence import FEWEST_FRAMES
from buswarden.network.circuit import Position

# Log-odds.
CERTAIN, BY_RATINGS, _STILL_CHARGED, _MOVED = 10.0, 2.0, 2.5, 3.5
_SIGMAS, _JUMP_SIGMAS = 4.0, 6.0


def closed_odds(model: Model, switch: int, seconds_in_doubt: float) -> float:
    """Log-odds of closed against open, from the last few frames."""
    flowing = _broken(model, int(model.network.gap_rows[switch]))
    apart = _broken(model, int(model.network.contact_rows[switch]))
    terminal, nominal = model.circuit.switches[switch], model.circuit.nominal
    sides = [terminal.bus, terminal.line]
    # Nothing flows in a dead section, whatever a current sensor says.
    if flowing and not (model.state[sides] < LIVE / 2 * nominal[sides]).any():
        return flowing - (apart or 0.0)
    if apart:
        return -apart
    if apart == 0 and (model.state[sides] > LIVE * nominal[sides]).all() and _only_feed(model, switch):
        return CERTAIN if seconds_in_doubt > model.circuit.settle[sides].max() else _STILL_CHARGED
    return 0.0


def moved_odds(model: Model, switch: int, frame: int) -> float:
    """Log-odds that the switch moved in this frame, from whether any reading on either side of it jumped."""
    history, rows, terminal = model.history, model.rows, model.circuit.switches[switch]
    label, slots = model.islands.label, history.slots()
    sensors = np.flatnonzero(
        np.isin(label[rows.node[: rows.sensor_count]], label[[terminal.bus, terminal.line]])
        & model.wanted[: rows.sensor_count]
    )
    span = FEWEST_FRAMES * model.stride
    before = column_medians(history.values[slots[history.frames[slots] < frame][-span:, None], sensors])
    after = column_medians(history.values[slots[history.frames[slots] >= frame][:span, None], sensors])
    jumps = np.abs(after - before) / model.noise.sigma[sensors]
    if (jumps > _JUMP_SIGMAS).any():
        return _MOVED
    matters = terminal.port.loads or terminal.place in model.circuit.line_at
    live = (model.state[[terminal.bus, terminal.line]] > LIVE * model.circuit.nominal[terminal.bus]).any()
    return -_MOVED if matters and live and not np.isnan(jumps).all() else 0.0


def _broken(model: Model, row: int) -> float | None:
    """Log-odds that a law has failed in each of the last frames: 0 if it held, None if unknown."""
    if (block := model.block_of_row(row)) is None:
        return None
    excerpt = Excerpt(model, block, latest=FEWEST_FRAMES * model.stride, watched=row)
    usable = ~np.isnan(excerpt.sums[:, 0])
    if usable.sum() < FEWEST_FRAMES:
        return None
    excess = np.abs(excerpt.sums) - excerpt.bound() - excerpt.slack
    beyond = excess[usable, 0] > _SIGMAS * block.noise[0]
    by_ratings = bool(model.rows.soft[block.columns].any())
    if beyond.all():
        return BY_RATINGS if by_ratings else CERTAIN
    return None if beyond.any() or by_ratings else 0.0


def _only_feed(model: Model, switch: int) -> bool:
    """Whether opening it would leave one of its sides with no supply."""
    positions = model.believed_positions()
    positions[switch] = Position.OPEN
    supplied = model.network.connectivity.islands(positions, model.enabled).supplied
    return not supplied[model.circuit.switch_nodes[switch]].all()
