"""`buswarden check`"""

from buswarden.cli.arguments import OfflineTopologyArgument


def command(
    topology: OfflineTopologyArgument,
) -> None:
    """List every mistake in a topology, or sum it up if it has none."""
    from buswarden.cli.checking import monitor_mistakes, summary
    from buswarden.cli.printing import remark, say
    from buswarden.topology.loading import review_file

    review = review_file(topology)
    review.mistakes.extend(monitor_mistakes(review.outline))
    for warning in review.warnings():
        remark("warning", warning)
    for line in summary(review.accept(topology)):
        say(line)
