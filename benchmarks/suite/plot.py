"""Cost against size."""

from pathlib import Path

from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import NullLocator, StrMethodFormatter

from suite import grids

_OURS, _PEER, _OTHER = "#1f6fb2", "#d9730d", "#666666"
_PANELS = {
    "Milliseconds a healthy frame": [
        ("frame, mean", "buswarden, whole frame (mean)", _OURS, "o-"),
        ("power-grid-model, mean", "power-grid-model, estimate (mean)", _PEER, "s-"),
        ("filterpy, median", "filterpy, dense filter (median)", _OTHER, "^"),
    ],
    "Peak memory of the process, MB": [("peak memory", "buswarden", _OURS, "o-")],
}


def draw(values: dict[str, float], sizes: tuple[int, ...], path: Path) -> None:
    """`values` are the figures by name. What was not measured is left out."""
    canvas = Canvas(figsize=(9, 3.6), layout="constrained")
    for axes, (title, curves) in zip(canvas.subplots(1, len(_PANELS)), _PANELS.items(), strict=True):
        for figure, label, colour, style in curves:
            found = {
                size: values[name] for size in sizes if (name := f"{grids.title(size)}: {figure}") in values
            }
            if found:
                axes.loglog(list(found), list(found.values()), style, color=colour, label=label)
        if not axes.lines:
            axes.set_visible(False)
            continue
        axes.set(title=title, xlabel="Units in the grid")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        low, high = axes.get_ylim()
        if high < 30 * low:
            axes.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
        axes.grid(alpha=0.3)
    canvas.legend(handles=canvas.axes[0].lines, loc="outside lower center", ncols=3, frameon=False)
    canvas.savefig(path, dpi=100)
