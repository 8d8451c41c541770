"""The five operating states."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock

from buswarden.messages.events import Fault
from buswarden.messages.operating import Operating, OperatingState
from buswarden.messages.state import SystemState
from buswarden.network.circuit import Circuit
from buswarden.operations.advice import some
from buswarden.operations.graph import FeedGraph
from buswarden.operations.outlook import Outlook, Situation
from buswarden.operations.readings import Readings, Stress
from buswarden.operations.reserves import Reserves
from buswarden.topology import Topology


def unknown(reason: str = "No telemetry has been diagnosed yet") -> Operating:
    return Operating(state="unknown", reason=reason, violations=[], lost=[], exposures=[], impacts={})


class Assessor:
    """Give it states in order of time. It searches the network only when something has changed."""

    def __init__(self, topology: Topology) -> None:
        circuit = Circuit(topology)
        self._graph, self._readings = FeedGraph(circuit), Readings(circuit)
        self._latest: Outlook | None = None
        self._searching = Lock()

    def assess(self, state: SystemState, faults: Sequence[Fault]) -> Operating:
        return self.observe(state, faults)()

    def observe(self, state: SystemState, faults: Sequence[Fault]) -> Callable[[], Operating]:
        """Does the cheap part, which must see every state. The rest is returned, for any thread to call."""
        if state["time"] is None:
            return unknown
        return partial(self._conclude, state, faults, self._readings.stresses(state))

    def _conclude(self, state: SystemState, faults: Sequence[Fault], measured: list[Stress]) -> Operating:
        given, limited = self._readings.supplies(state)
        # An offline pack that is seen to give only blocks charge, which costs no feed.
        giving = {("battery_offline", unit) for unit, (_, amperes) in given.items() if amperes > 0}
        faults = [fault for fault in faults if (fault["kind"], fault["location"]) not in giving]
        situation = self._situation(state, faults)
        with self._searching:
            outlook = self._latest
            if (
                outlook is None
                or outlook.situation != situation
                or (outlook.impacts and not outlook.loading.is_near(self._readings.loading(state, faults)))
            ):
                outlook = self._latest = Outlook(
                    self._graph, situation, self._readings.loading(state, faults)
                )
        stresses = [
            Stress(fault["summary"])
            for fault in faults
            if fault["id"] in outlook.energised or (fault["kind"], fault["severity"]) == ("limit", "critical")
        ]
        stresses += [each for each in measured if each.sagging is None or each.sagging in outlook.fed]
        reserves = Reserves(outlook.supply_areas, state, faults, given, limited)
        name, reason = _verdict(outlook, stresses, faults, reserves.warnings)
        return Operating(
            state=name,
            reason=reason,
            violations=[stress.sentence for stress in stresses],
            lost=outlook.lost,
            switched_off=outlook.switched_off,
            exposures=outlook.exposures,
            impacts=outlook.impacts,
            supply=reserves.areas,
            time_to_empty=reserves.time_to_empty,
        )

    def _situation(self, state: SystemState, faults: Sequence[Fault]) -> Situation:
        ports = [(state["ports"][switch.place], switch.port.switch) for switch in self._graph.switches]
        return Situation(
            closed=tuple(
                (normal if port["position"] == "unknown" else port["position"]) == "closed"
                and not port["tripped"]
                for port, normal in ports
            ),
            tripped=tuple(port["tripped"] for port, _ in ports),
            disabled=frozenset(unit for unit, enabled in state["enabled"].items() if not enabled),
            dark=self._readings.dark_supplies(state),
            faults=tuple(
                (
                    fault["id"],
                    (
                        (fault["kind"], fault["location"]),
                        *((each["kind"], each["location"]) for each in fault["alternatives"]),
                    ),
                )
                for fault in faults
            ),
            critical=frozenset(fault["id"] for fault in faults if fault["severity"] == "critical"),
        )


def _verdict(
    outlook: Outlook, stresses: list[Stress], faults: Sequence[Fault], shortages: list[str]
) -> tuple[OperatingState, str]:
    lost = f"Cut off: {some(outlook.lost)}"
    if outlook.lost and not outlook.fed:
        return "in_extremis", f"No load is fed. {lost}"
    if sagging := next((stress for stress in stresses if stress.sagging), None):
        return "in_extremis", f"Supply does not meet demand: {sagging.sentence}"
    if stresses and outlook.lost:
        return "in_extremis", f"{stresses[0].sentence}. {lost}"
    if stresses:
        return "emergency", stresses[0].sentence
    if outlook.lost:
        return "restorative", lost
    if shortages:
        return "alert", shortages[0]
    if outlook.exposures:
        worst = outlook.exposures[0]
        return "alert", f"Losing {worst['part']} would now drop {some(worst['loads'])}"
    for fault in faults:
        impact = outlook.impacts.get(fault["id"])
        if fault["kind"] in ("limit", "unexplained") or (impact and impact["at_risk"]):
            return "alert", fault["summary"]
    if not outlook.fed:
        return "normal", "No load is switched on"
    if outlook.switched_off:
        return (
            "normal",
            f"Switched off: {some(outlook.switched_off)}. Every other load is fed",
        )
    return "normal", "No load is cut off, no rating is exceeded and no redundancy is lost"
