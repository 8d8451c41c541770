"""A command's help in the usual form. Typer's own shows Python's types, and changes between its versions."""

from collections import defaultdict
from enum import Enum
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.core import TyperCommand

_VALUES = {int: "N", float: "NUMBER", Path: "PATH"}


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(_argument(each) for each in self.params if each.param_type_name == "argument")]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        types, sections = get_type_hints(self.callback), defaultdict[str, list[tuple[str, str]]](list)
        parameters: list[Any] = self.get_params(ctx)
        for each in parameters:
            if each.param_type_name == "argument":
                sections["Arguments"].append((_argument(each), _explanation(each)))
            elif not each.hidden:
                flags = ", ".join([*each.opts, *each.secondary_opts])
                usage = flags if each.is_flag else f"{flags} {each.metavar or _value(types[each.name])}"
                heading = getattr(each, "rich_help_panel", None) or "Options"
                sections[heading].append((usage, _explanation(each)))
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


def _argument(parameter: Any) -> str:
    name: str = (parameter.metavar or parameter.name.upper()).removesuffix("...")
    return (name if parameter.required else f"[{name}]") + "..." * bool(parameter.nargs == -1)


def _value(kind: Any) -> str:
    while inner := get_args(kind):
        kind = inner[0]
    if isinstance(kind, type) and issubclass(kind, Enum):
        return "|".join(choice.value for choice in kind)
    return _VALUES.get(kind, "TEXT")


def _explanation(parameter: Any) -> str:
    default = getattr(parameter.default, "value", parameter.default)
    shown = parameter.show_default and type(default) in (str, int, float) and default != ""
    notes = [f"default: {default}"] * bool(shown) + [f"env: {parameter.envvar}"] * bool(parameter.envvar)
    notes += ["required"] * (parameter.required and parameter.param_type_name == "option")
    return f"{parameter.help or ''} [{'; '.join(notes)}]".removesuffix(" []").strip()
