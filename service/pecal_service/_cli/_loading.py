"""A group of commands that imports each one at its first use."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, cast

import typer
from typer.core import TyperCommand, TyperGroup
from typer.main import get_command, get_group


def _without_type_of_flags(parameters: list[Any]) -> list[Any]:
    """Typer would show `--json <bool>`, as if a flag took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_of_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_of_flags(super().get_params(ctx))


def _load(package: str, name: str, address: str) -> Any:
    module, _, attribute = address.partition(":")
    target = getattr(import_module(f"{package}.{module}"), attribute)
    if isinstance(target, typer.Typer):
        target.info.name, target.info.cls = name, _Group
        for command in target.registered_commands:
            command.cls = _Command
        return get_group(target)
    single = typer.Typer(add_completion=False)
    single.command(name, cls=_Command)(target)
    return get_command(single)


def lazy_group(package: str, sections: Mapping[str, Mapping[str, str]]) -> type[TyperGroup]:
    """`sections` gives each command's `module:name` within `package`, under its heading."""
    headings = {name: heading for heading, commands in sections.items() for name in commands}

    class LazyGroup(_Group):
        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings)
            # The names alone serve the list of commands, and the guess at a mistyped one.
            self.commands = cast(dict[str, Any], dict.fromkeys(headings))

        def get_command(self, ctx: Any, cmd_name: str) -> Any:
            if cmd_name in headings and self.commands[cmd_name] is None:
                command = _load(package, cmd_name, sections[headings[cmd_name]][cmd_name])
                command.rich_help_panel = headings[cmd_name]
                self.commands[cmd_name] = command
            return self.commands.get(cmd_name)

    return LazyGroup
