"""Holds the relations in force to the model of health, and lets the model learn from them."""

import numpy as np

from buswarden.diagnosis import priors
from buswarden.diagnosis.estimation.excerpt import Excerpt
from buswarden.diagnosis.estimation.experience import PARAMETERS, Sums
from buswarden.diagnosis.estimation.scan import Scan
from buswarden.diagnosis.health.expectation import UNIFORM, Deviation, Expectation, SlowModel
from buswarden.diagnosis.health.learning import learn
from buswarden.diagnosis.health.screen import Screen
from buswarden.diagnosis.health.surprise import Violation, of_wear, violations
from buswarden.network.accuracy import RowAccuracy
from buswarden.network.arrays import Flags, Floats, Ints, column_quantiles, group_quantiles, indices, product
from buswarden.network.relations import Relations

# Bounds on the work of one scan; what is left over waits for the next.
_MOST_EXAMINED, _MOST_LEARNT = 120, 512
# Of more relations than this, those that the screen has not picked learn so many times less often.
_FEW_RELATIONS, _IDLE_RATIO = 64, 16
# With age they wait longer still, while that is short beside the time that a part takes to wear.
_LONGEST_IDLE_SECONDS = priors.WEAR_SECONDS / 4


class HealthMonitor:
    _sums: Sums
    _screen: Screen
    _accuracy: RowAccuracy
    _states: Floats
    """Now, sigma and reference, by relation and parameter; NaN but for the laws that it determines."""

    def __init__(self) -> None:
        self._relations: Relations | None = None
        self._keys = b""
        self._screened, self._learnt_in, self._standing = -1, -1, list[int]()
        self._due = np.zeros(0)
        """By relation: the scan in which it next learns."""

    def violations(self, scan: Scan) -> list[Violation]:
        """The clearest first. It may be asked again of the same scan under another configuration."""
        picked = self._follow(scan)
        if scan.number != self._screened:
            self._screened, picked = scan.number, [*self._screen.picks(scan), *picked]
        found = []
        if picked or self._standing:
            self._due[picked] = np.minimum(self._due[picked], self._next_block(scan, priors.RECENT_SAMPLES))
            owners = [*filter(scan.relations.has, self._standing), *scan.relations.own[picked].tolist()]
            if owners := list(dict.fromkeys(owners))[:_MOST_EXAMINED]:
                sums = Sums(scan.experience, scan.relations, indices(owners))
                found = violations(Expectation(Excerpt(scan, sums)))
        self._standing = [violation.own for violation in found]
        if scan.number == self._learnt_in + 1 or scan.number % priors.RECENT_SAMPLES == 0:
            worn = {
                int(scan.relations.own[at]): self._screen.wear[at] for at in np.flatnonzero(self._screen.wear)
            }
            found += [of_wear(scan, own, float(it)) for own, it in worn.items() if own not in self._standing]
        return found

    def learn(self, scan: Scan, found: list[Violation]) -> None:
        """A relation beside a violation waits for the verdict, until its samples are about to be lost."""
        if scan.number % priors.BASELINE_SAMPLES or scan.relations is not self._relations:
            return
        if not len(due := np.flatnonzero(self._due <= scan.number)):
            return
        if confirmed := [
            scan.relations.own.searchsorted(it.own)
            for it in found
            if it.confirmed and it.own in self._standing
        ]:
            doubted = np.zeros(len(scan.rows))
            doubted[self._sums.terms[confirmed]] = 1.0
            near = product(scan.relations.magnitude, doubted)[due] > 0
            due = due[~near | (scan.number - self._due[due] > self._block(scan))]
        self._learn(scan, due := due[self._due[due].argsort(kind="stable")[:_MOST_LEARNT]])
        self._renew(scan, due)
        self._learnt_in = scan.number
        shown = scan.experience.relations["lateness"][self._sums.slots]
        system, count = scan.circuit.system[scan.rows.node[scan.relations.own]], scan.circuit.node_count
        worst = scan.experience.relations["worst"][self._sums.slots]
        scan.experience.worst[:] = 0.0
        for at in np.bincount(system).nonzero()[0].tolist():
            scan.experience.worst[at] = column_quantiles(worst[system == at], priors.LATE_QUANTILE)
        usual = group_quantiles(shown[shown >= 0], system[shown >= 0], count, 1.0)
        # Prompt meters are believed of all only once several relations have shown them.
        several = np.bincount(system, shown >= 0, count) >= priors.FEWEST_SAMPLES
        scan.experience.lateness = np.where(several | (usual >= 1), usual, scan.experience.lateness)

    def deviations(self) -> dict[int, Deviation]:
        """Of each law whose slow state the sensors determine, from the relation that does so best."""
        places, parameters = np.nonzero(~np.isnan(self._states[1]))
        table = self._states[:, places, parameters]
        rows, worst_first = self._sums.terms[places, parameters - 1], (-table[1]).argsort()
        return dict(
            zip(rows[worst_first].tolist(), map(Deviation._make, table.T[worst_first].tolist()), strict=True)
        )

    def _renew(self, scan: Scan, places: Ints) -> None:
        """Work out again what is kept of these relations from one scan to the next."""
        scan.experience.use(self._sums.slots)
        model, self._accuracy = SlowModel(scan, sums := self._sums.part(places)), scan.accuracy
        self._screen.renew(places, sums, model)
        known = model.sigmas < priors.BETTER_SHARE * UNIFORM * model.bounds + np.abs(model.wear)
        states = model.recent, model.sigmas, model.reference
        self._states[:, places] = np.where(model.is_law & known, states, np.nan)

    def _block(self, scan: Scan) -> int:
        return scan.timebase.scans_for(priors.BLOCK_SAMPLES)

    def _next_block(self, scan: Scan, samples: int = 0) -> int:
        """Its first scan, so many samples or more from now. Learning together costs far less."""
        block = self._block(scan)
        return ((scan.number + scan.timebase.scans_for(samples)) // block + 1) * block

    def _is_young(self, scan: Scan, slots: Ints) -> Flags:
        return np.asarray(scan.experience.relations["samples"][slots] < priors.HISTORY_SAMPLES)

    def _learn(self, scan: Scan, places: Ints) -> None:
        experience, sums, block = scan.experience, self._sums, self._block(scan)
        age = scan.number - np.maximum(scan.config.since[sums.terms[places]].max(axis=1), 0)
        before = scan.number - np.minimum(age // priors.FEWEST_SAMPLES, block // 2)
        # Relations of like length learn together, to save the padding.
        lengths = np.log2(sums.lengths[places]).astype(int) * (len(places) > _FEW_RELATIONS)
        for length in np.unique(lengths).tolist():
            chosen = lengths == length
            learn(scan, Sums(experience, scan.relations, sums.owners[places[chosen]]), before[chosen])
        idle = (age > 2 * block) & (len(self._due) > _FEW_RELATIONS)
        young = ~idle & self._is_young(scan, sums.slots[places])
        longest = max(int(_LONGEST_IDLE_SECONDS / scan.timebase.period), _IDLE_RATIO * block)
        later = self._next_block(scan) + idle * (age.clip(_IDLE_RATIO * block, longest) // block - 1) * block
        self._due[places] = np.where(young, scan.number + np.minimum(age // 2, block), later)

    def _follow(self, scan: Scan) -> list[int]:
        """Take up the scan's relations. Returns the places of those that are new, and have a past unseen."""
        keys = scan.experience.rows["key"].tobytes() if scan.config.premises.corrections else b""
        if scan.relations is self._relations and keys == self._keys:
            if scan.accuracy is not self._accuracy:
                self._renew(scan, np.arange(len(self._due)))
            return []
        sums, now = Sums(scan.experience, scan.relations, scan.relations.own), indices(())
        soon = scan.number + scan.timebase.scans_for(priors.BASELINE_SAMPLES)
        due = np.where(
            self._is_young(scan, sums.slots), soon, self._next_block(scan, priors.BASELINE_SAMPLES)
        )
        cusum = np.zeros(len(due))
        if self._relations is not None:
            _, now, before = np.intersect1d(sums.slots, self._sums.slots, return_indices=True)
            due[now], cusum[now] = self._due[before], self._screen.cusum[before]
        self._relations, self._keys, self._sums, self._due = scan.relations, keys, sums, due
        with_past = np.maximum(scan.config.since[sums.terms].max(axis=1), 0) < scan.number - 1
        with_past[now] = False
        fresh = np.flatnonzero(with_past)
        if len(young := fresh[scan.experience.relations["samples"][sums.slots[fresh]] == 0]):
            self._learn(scan, young[:_MOST_LEARNT])
        self._screen = Screen(scan, sums, cusum)
        self._states = np.empty((3, len(due), min(sums.terms.shape[1] + 1, PARAMETERS)))
        self._renew(scan, np.arange(len(due)))
        return list(fresh.tolist())
