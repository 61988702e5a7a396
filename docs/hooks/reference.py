"""An MkDocs hook: it fills in `<!-- generated: KIND -->` from the code."""

import html
import inspect
import json
import logging
import re
from importlib import import_module
from typing import get_args, get_origin

from pydantic import BaseModel, TypeAdapter
from typer.main import get_command

from pecal_service._cli import app
from pecal_service._config import Config

MODULES = (
    "pecal",
    "pecal.client",
    "pecal.files",
    "pecal.waveforms",
    "pecal.simulate",
    "pecal.stats",
)
_MARK = re.compile(r"<!-- generated: (\w+) -->")
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_KINDS = {"integer": "whole number", "string": "text", "boolean": "true or false"}

# A warning fails the strict build.
log = logging.getLogger("mkdocs.hooks.reference")


def on_page_markdown(markdown, **_):
    makers = {"python": _python, "commands": _commands, "configuration": _configuration}
    return _MARK.sub(lambda found: "\n".join(makers[found[1]]()), markdown)


def _escaped(text):
    """Help is plain text, but for what stands in backticks."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([*|\[])", r"\\\1", html.escape(part, False)) for part in parts[::2]]
    return "`".join(parts)


def _described(subject, text):
    if not text:
        log.warning("%s has no description", subject)
    return _escaped(text or "")


def _table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return ["", *(f"| {' | '.join(cells)} |".replace("\n", " ") for cells in lines), ""]


def _python():
    for path in MODULES:
        module = import_module(path)
        yield f"\n## {path}\n\n{inspect.getdoc(module)}\n"
        for name in sorted(module.__all__, key=lambda name: (not name.islower(), name)):
            member = getattr(module, name)
            if inspect.isclass(member) or inspect.isfunction(member):
                _described(f"{path}.{name}", member.__doc__)
            if not inspect.ismodule(member):
                yield f"::: {path}.{name}\n    options:\n      heading_level: 3\n"


def _commands(group=None, path="pecal"):
    group = group or get_command(app)
    for name in group.list_commands(None):
        command, words = group.get_command(None, name), f"{path} {name}"
        if hasattr(command, "list_commands"):
            yield from _commands(command, words)
            continue
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join([words, *map(_spelling, arguments), "[OPTIONS]"])
        yield f"\n## {words}\n\n`{usage}`\n\n{_described(words, command.help)}"
        panels = {}
        for each in command.params:
            if not each.hidden:
                panels.setdefault(each.rich_help_panel or "Option", []).append(each)
        for panel, parameters in panels.items():
            rows = [[f"`{_spelling(each)}`", _meaning(words, each)] for each in parameters]
            yield from _table([panel, "Meaning"], rows)


def _spelling(parameter):
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {parameter.display_type_rich(None)}"


def _meaning(command, parameter):
    parts = [_described(f"{command} {parameter.opts[0]}", parameter.help)]
    if parameter.required:
        parts.append("Required.")
    elif parameter.default is not None and parameter.default is not False:
        parts.append(f"Default: `{parameter.default}`.")
    if parameter.envvar:
        parts.append(f"Variable: `{parameter.envvar}`.")
    return " ".join(parts)


def _section_of(annotation):
    """The model behind a key that is a table, and `.NAME` if the user names such tables."""
    if get_origin(annotation) is dict:
        return _section_of(get_args(annotation)[1])[0], ".NAME"
    for each in (annotation, *get_args(annotation)):
        if isinstance(each, type) and issubclass(each, BaseModel):
            return each, ""
    return None, ""


def _configuration(model=Config, path="", shown=None):
    shown = {} if shown is None else shown
    shown[model] = path
    rows, sections = [], []
    for name, field in model.model_fields.items():
        section, suffix = _section_of(field.annotation)
        key = f"{path}.{name}{suffix}".lstrip(".")
        if section in shown:
            rows.append([f"`{name}`", "table", "", f"The keys of `[{shown[section]}]`."])
        elif section:
            sections.append((section, key, field.description or section.__doc__))
        else:
            kind = _kind(TypeAdapter(field.rebuild_annotation()).json_schema())
            rows.append([f"`{name}`", kind, _default(field), _described(key, field.description)])
    if rows:
        yield from _table(["Key", "Takes", "Default", "Meaning"], rows)
    for section, key, description in sections:
        yield f"\n## `[{key}]`\n\n{_described(key, inspect.cleandoc(description or ''))}"
        yield from _configuration(section, key, shown)


def _default(field):
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default is None else f"`{json.dumps(default, default=str)}`"


def _kind(schema):
    if "anyOf" in schema:
        return " or ".join(_kind(each) for each in schema["anyOf"] if each.get("type") != "null")
    if "enum" in schema:
        return " or ".join(f"`{json.dumps(choice)}`" for choice in schema["enum"])
    if schema.get("type") == "array":
        items = schema.get("items") or schema["prefixItems"][0]
        return f"list, each {_kind(items)}"
    bounds = [
        f"{html.escape(sign)} {schema[key]:g}"
        for key, sign in _BOUNDS.items()
        if abs(schema.get(key, 1e9)) < 1e9  # Larger ones only keep numbers finite.
    ]
    kind = schema.get("type", "value")
    return f"{_KINDS.get(kind, kind)} {', '.join(bounds)}".strip()
