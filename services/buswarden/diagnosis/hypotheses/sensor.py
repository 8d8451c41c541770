"""A sensor is wrong. How it is wrong shows later, in the time course of its error."""

from collections.abc import Iterator

from buswarden.diagnosis.bank.scene import Scene
from buswarden.diagnosis.hypotheses.unexplained import SYMBOLS
from buswarden.diagnosis.verdicts.findings import Explanation, figure


def faulty(scene: Scene, row: int, error: float, sigma: float) -> Iterator[Explanation]:
    name, unit, symbol = scene.rows[row].location, scene.rows[row].unit, SYMBOLS[scene.rows.dimension[row]]
    weight = scene.movement_of(row, error, sigma)
    if scene.scattered:
        # The mean size of a normal error is 0.8 of its sigma.
        noise = abs(error) / 0.8
        yield Explanation(
            "sensor_noise", name, unit, noisy(name, noise, symbol), noise, weight + 3, row, error
        )
    else:
        yield Explanation("sensor_bias", name, unit, biased(name, error, symbol), error, weight, row, error)


def biased(name: str, offset: float, symbol: str) -> str:
    way = "more" if offset > 0 else "less"
    return f"{name} reads {figure(abs(offset))} {symbol} {way} than the rest of the network allows"


def noisy(name: str, sigma: float, symbol: str) -> str:
    return f"{name} scatters by {figure(sigma)} {symbol} while its neighbours agree"
