"""Whether model and hardware agree: the noise as it really is, and the start-up check."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import past_of_relations, spread_of_relations
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.findings import OpenFaults
from buswarden.diagnosis.health.surprise import claim
from buswarden.diagnosis.rules.coverage import checked_lately
from buswarden.filters.consistency import consistency
from buswarden.messages.state import Startup
from buswarden.network.accuracy import Learnt, RowAccuracy
from buswarden.network.arrays import Floats, Ints, column_medians, group_quantiles, median, product
from buswarden.network.circuit import AMPERES, VOLTS
from buswarden.topology.channels import UNRATED_AMPERES

STARTUP_SAMPLES = 12
_EARLY_INTERVAL_SAMPLES, _LATER_INTERVAL_SAMPLES, _COLOUR_SAMPLES = 4, 128, 8
_LARGE_CURRENT_SHARE, _GROWN_RATIO, _LEAST_SIZE = 0.75, 1.5, 1e-6
_MOST_RELATIONS, _MOST_LISTED = 256, 10
# So few samples cannot score much more than the second for whiteness.
_DISAGREEING_SIGMAS, _WHITENESS_SIGMAS = 5.0, 3.0


def learn_accuracy(scan: Scan) -> RowAccuracy:
    """Noise is judged over many relations at once, so that one noisy sensor is never learnt as normal."""
    samples, rest = divmod(scan.number + 1, scan.timebase.stride)
    interval = _EARLY_INTERVAL_SAMPLES if samples <= priors.HISTORY_SAMPLES else _LATER_INTERVAL_SAMPLES
    if scan.number and (rest or (samples > _EARLY_INTERVAL_SAMPLES and samples % interval)):
        return scan.accuracy
    rows, sensors, size = scan.rows, scan.rows.sensor_count, _size_of_currents(scan)
    expected = scan.network.declared
    if (size != 1).any():
        expected = RowAccuracy(rows, expected.learnt._replace(size=size))
    own, series, _ = _standardised(scan, expected)
    pool, learnt = (
        2 * scan.circuit.system[rows.node] + rows.dimension,
        Learnt(size, np.ones(sensors), np.zeros(sensors)),
    )
    for label in np.unique(pool[own]).tolist():
        members = pool[:sensors] == label
        assumed = bool(members.any() and rows.noise_assumed[members].all())
        learnt.scale[members], learnt.colour[members] = _scale_and_colour(
            series[:, pool[own] == label], assumed
        )
    return scan.accuracy if np.array_equal(learnt, scan.accuracy.learnt) else RowAccuracy(rows, learnt)


def _size_of_currents(scan: Scan) -> Floats:
    """An ammeter of unknown accuracy is taken to suit the largest currents that its section has had."""
    rows, sensors, before = scan.rows, scan.rows.sensor_count, scan.accuracy.learnt.size
    guessed = (rows.dimension[:sensors] == AMPERES) & (rows.noise_assumed | rows.offset_assumed)
    if not guessed.any():
        return before
    level = column_medians(np.abs(scan.history.values[scan.history.slots(_EARLY_INTERVAL_SAMPLES), :sensors]))
    ammeters = np.flatnonzero(
        (rows.dimension == AMPERES)[:sensors] & scan.config.wanted[:sensors] & ~np.isnan(level)
    )
    section, rated = (
        scan.circuit.section[rows.node[:sensors]],
        scan.circuit.rated_current[rows.node[:sensors]],
    )
    # Not the very largest, which may be a faulty sensor's.
    seen = group_quantiles(level[ammeters], section[ammeters], scan.circuit.node_count, _LARGE_CURRENT_SHARE)
    size = np.fmax(np.fmax(seen[section], rated) / np.where(rated > 0, rated, UNRATED_AMPERES), _LEAST_SIZE)
    return np.where(guessed & ((size > _GROWN_RATIO * before) | (scan.number == 0)), size, before)


def check_startup(scan: Scan, faults: OpenFaults) -> Startup:
    rows, sensors = scan.rows, scan.rows.sensor_count
    findings = [
        f"From the first frames: {it.fault['summary']}"
        for _, it in faults.vetted()
        if it.fault["evidence"] and it.fault["evidence"][0]["trace"]
    ]
    for quantity, dimension in (("voltage", VOLTS), ("current", AMPERES)):
        if (
            times := scan.accuracy.learnt.scale[
                (rows.dimension[:sensors] == dimension) & ~rows.noise_assumed
            ].max(initial=1.0)
        ) > 1:
            findings.append(
                f"The {quantity} sensors are {times:.3g} times as noisy as declared, which is allowed for"
            )
    own, series, bound = _standardised(scan, scan.accuracy)
    tests = consistency(series)
    failures = {
        "is off on average": np.abs(tests.mean_score) - bound * np.sqrt(tests.count) > _DISAGREEING_SIGMAS,
        "is noisier than declared": tests.variance_score > _DISAGREEING_SIGMAS,
        "wanders more than random noise would": (tests.whiteness_score > _WHITENESS_SIGMAS)
        & (tests.variance > 1),
    }
    findings += [
        f"The check that {claim(rows, row)} {name}"
        for name, failed in failures.items()
        for row in own[failed][:_MOST_LISTED].tolist()
    ]
    if findings:
        return {"status": "disagrees", "findings": findings}
    if not (checked := checked_lately(scan, STARTUP_SAMPLES)).any():
        return {"status": "cannot_tell", "findings": ["No reading has been checked against another"]}
    if checked.all():
        return {"status": "agrees", "findings": []}
    return {"status": "agrees", "findings": [], "untested": rows.sensors_among(np.flatnonzero(~checked))}


def startup_as_of_now(startup: Startup, faults: OpenFaults) -> Startup:
    """A wrong figure may show only at a later operating point. The file then no longer agrees."""
    mismatches = [it.fault["summary"] for _, it in faults.vetted() if it.fault["kind"] == "topology_mismatch"]
    return (
        {"status": "disagrees", "findings": mismatches} if mismatches and not startup["findings"] else startup
    )


def _standardised(scan: Scan, accuracy: RowAccuracy) -> tuple[Ints, Floats, Floats]:
    """A spread of relations: their own rows, their past and their tolerance, in sigmas."""
    relations, chosen = scan.relations, spread_of_relations(scan, _MOST_RELATIONS)
    sums, magnitude = (
        past_of_relations(scan, chosen, scan.number + 1, most_slack=0.0),
        relations.magnitude[chosen],
    )
    sums = sums[~np.isnan(sums).all(axis=1)]
    noise = np.sqrt(product(magnitude.power(2), accuracy.noise**2))
    bound = product(magnitude, accuracy.offset + accuracy.gain * np.abs(np.nan_to_num(scan.level)))
    centre = column_medians(sums)
    spread = 3 * np.fmax(1.5 * column_medians(np.abs(sums - centre)), noise)
    return relations.own[chosen], np.clip(sums, centre - spread, centre + spread) / noise, bound / noise


def _scale_and_colour(series: Floats, assumed: bool) -> tuple[float, float]:
    """Each is taken at the low end of what the samples support, unless the noise was only `assumed`."""
    steps = np.abs(np.diff(series, axis=0)).ravel()
    if not (count := int((~np.isnan(steps)).sum())):
        return 1.0, 0.0
    tests, colour = consistency(series), 0.0
    if (enough := tests.count >= _COLOUR_SAMPLES).any():
        correlation = median((tests.correlation * (1 + 3 / np.maximum(tests.count, 1)))[enough])
        # Noise far below the declared figure does no harm, whatever its colour.
        correlation *= min(4 * median(tests.variance[enough]), 1.0)
        colour = float(np.clip(correlation - 2 / np.sqrt(tests.count[enough].sum()), 0, 0.95))
    # The median step of white noise is 0.954 of its sigma.
    scale = median(steps) / 0.954 / np.sqrt(1 - colour)
    if assumed:
        return max(float(scale * (1 + 3 / np.sqrt(count))), 1.0), colour
    return (float(scale) if scale * (1 - 3 / np.sqrt(count)) > priors.NOISIER_RATIO else 1.0), colour
