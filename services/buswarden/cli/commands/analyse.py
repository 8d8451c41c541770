"""`buswarden analyse`"""

import json
from typing import Annotated

import typer

from buswarden.cli.arguments import OfflineTopologyArgument
from buswarden.errors import InputError

Switches = list[str] | None


def command(
    topology: OfflineTopologyArgument,
    to_close: Annotated[
        Switches, typer.Option("--close", help="Take this UNIT.PORT as closed. Repeat it for more.")
    ] = None,
    to_open: Annotated[Switches, typer.Option("--open", help="Take this UNIT.PORT as open.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every fault and every group.")] = False,
    verify: Annotated[
        int | None, typer.Option(min=1, help="Test each sort of prediction on so many simulated faults.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole analysis as JSON.")] = False,
) -> None:
    """Predict which faults can be seen, how small, which look alike, and which sensor to add."""
    from buswarden.campaigns import agreement
    from buswarden.cli.analysing import print_agreement, print_analysis
    from buswarden.cli.printing import progress_bar, remark
    from buswarden.diagnosis.analysis.analyse import analyse
    from buswarden.suggestions import some
    from buswarden.topology import Topology

    if both := sorted(set(to_close or ()) & set(to_open or ())):
        raise InputError(f"{some(both)} cannot be both closed and open")
    closed = dict.fromkeys(to_close or (), True) | dict.fromkeys(to_open or (), False)
    if verify and closed:
        raise InputError("--verify starts from the normal switch positions: leave out --close and --open")
    system = Topology.load(topology)
    analysis = analyse(system, closed)
    if not analysis["settled"]:
        remark("warning", "the ratings give no steady operating point, so the sizes are rough")
    checks = []
    if verify:
        with progress_bar("Verifying") as progress:
            checks = agreement.verify(system, analysis, verify, progress=progress)
    if as_json:
        print(json.dumps({**analysis, "agreement": checks} if verify else analysis))
    else:
        print_analysis(analysis, everything=everything)
        print_agreement(checks)
