"""Bring the manual's references up to date with the code: `python docs/generate.py`.

In keys.md, a comment names the classes behind each table. Their keys, defaults and choices come from the code, while
the rows' order and meanings are written in the page. In commands.md, all that follows its comment is made anew.
"""

import inspect
import pkgutil
import re
from collections import defaultdict
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import cli
from backtest.corrections import CORRECTIONS
from marketdata.sections import Section

DOCS = Path(__file__).parent
_KEY_TABLE = re.compile(r"(<!-- keys of ([^>]+?) -->\n\n)((?:\|.*\n)*)")
_COMMANDS = "<!-- The rest is written by generate.py. -->\n"
_FILLED_IN = {("DealFile", "name")}  # required by the class, but the loader supplies it
_EXPLAINED = ("DEAL", "RUN")  # at the top of the page
_IN_EVERY_COMMAND = ("--db", "--json")


def keys_page(text):
    listed = {section for match in _KEY_TABLE.finditer(text) for section in _classes(match[2])}

    def table(match):
        sections = _classes(match[2])
        cells = defaultdict(list)
        for section in sections:
            for key, field in _fields(section, listed - set(sections)):
                cells[key].append((section, field))
        rows = []
        for line in match[3].splitlines()[2:]:
            written, _, meaning = (cell.strip() for cell in line.split("|")[1:4])
            rows.append(([key for key in re.findall(r"`(\w+)`", written) if key in cells], meaning))
        rows += [([key], "") for key in cells if not any(key in keys for keys, _ in rows)]
        lines = [(*_row(keys, cells, listed), meaning) for keys, meaning in rows if keys]
        return match[1] + _table(("Key", "Default (other choices)", "Meaning"), lines)

    return _KEY_TABLE.sub(table, text)


def _classes(names):
    return [pkgutil.resolve_name(name) for name in names.split()]


def _fields(section, elsewhere):
    """Give a class's keys, but for those that it inherits from one with a table of its own."""
    for name, field in section.model_fields.items():
        if next(base for base in section.__mro__ if name in inspect.get_annotations(base)) not in elsewhere:
            yield field.alias or name, field


def _cell(key, fields, listed):
    parts = [part for _, field in fields for part in _parts(field.annotation)]
    choices = [_value(member) for part in parts if get_origin(part) is Literal for member in get_args(part)]
    defaults = list(dict.fromkeys(_default(section, key, field) for section, field in fields))
    defaults = defaults[:1] if key == "kind" else defaults  # the first model is the default
    others = [member for member in dict.fromkeys(choices) if member not in defaults]
    text = " or ".join(defaults)
    if others:
        text += f" ({', '.join(others)})"
    for part in dict.fromkeys(member for member in parts if inspect.isclass(member) and issubclass(member, Section)):
        if part not in listed:
            inner = (f"`{name}` = {_cell(name, [(part, field)], listed)}" for name, field in _fields(part, listed))
            text += ". Its keys: " + ", ".join(inner).replace(" = –", "").replace(" = required", "†")
    return text.removeprefix("–. ")


def _row(keys, cells, listed):
    defaults = [_cell(key, cells[key], listed) for key in keys]
    return ", ".join(f"`{key}`" for key in keys), "; ".join(defaults[:1] if len(set(defaults)) == 1 else defaults)


def _parts(annotation):
    return [annotation, *(part for argument in get_args(annotation) for part in _parts(argument))]


def _default(section, key, field):
    if field.is_required() and (section.__name__, key) not in _FILLED_IN:
        return "required"
    return _value(None if field.is_required() else field.get_default(call_default_factory=True))


def _value(value):
    if value is None or value in ((), {}) or isinstance(value, Section):
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:,.10g}"
    if isinstance(value, dict):
        return ", ".join(f"{name} {_value(item)}" for name, item in value.items())
    if isinstance(value, tuple):
        return "built in" if isinstance(value[0], Section) else f"`{list(value)}`"
    return f"`{value}`"


def commands_page(text):
    commands, options = [], defaultdict(lambda: defaultdict(list))
    for words, command in leaves().items():
        commands.append(_command_row(words, command))
        for parameter in command.params:
            if parameter.param_type_name == "option":
                written = f"{', '.join([*parameter.opts, *parameter.secondary_opts])} {parameter.metavar or ''}".strip()
                options[parameter.opts[0]][f"`{written}`", parameter.help].append(f"`{' '.join(words)}`")
    rows = [
        (written, f"In {', '.join(names)}: {about}" if len(uses) > 1 else about)
        for _, uses in sorted(options.items())
        for (written, about), names in uses.items()
    ]
    return (
        f"{text.partition(_COMMANDS)[0]}{_COMMANDS}\n## Every command\n\n"
        + _table(("Command", "What it does", "Options besides `--db` and `--json` (defaults)"), commands)
        + "\n## Every option\n\n"
        + _table(("Option", "Meaning"), rows)
    )


def _command_row(words, command):
    usage, about, options = [*words], [command.help], []
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            word = parameter.metavar or parameter.name.upper()
            usage.append(word if parameter.required else f"[{word}]")
            if parameter.help and word.strip(".") not in _EXPLAINED:
                about.append(f"`{word.strip('.')}`: {parameter.help}")
        elif parameter.opts[0] not in _IN_EVERY_COMMAND:
            default = (
                "required" if parameter.required else "–" if parameter.default is False else _value(parameter.default)
            )
            options.append(f"`{parameter.opts[0]}`" if default == "–" else f"`{parameter.opts[0]}` ({default})")
    return f"`{' '.join(usage)}`", " ".join(about), ", ".join(options)


def leaves(command=None, words=()):
    """Give each command by its words, as in ("data", "import")."""
    command = command or typer.main.get_command(cli.app)
    if not hasattr(command, "commands"):
        return {words: command}
    return {
        key: leaf for name, child in command.commands.items() for key, leaf in leaves(child, (*words, name)).items()
    }


def _table(headings, rows):
    lines = [f"| {' | '.join(cells)} |".replace("|  |", "| |") for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:], ""])


def upgrading_page(text):
    """Keep the page's own text, and write the tables of corrections after it."""
    parts = [text.partition(_CORRECTIONS_MARK)[0] + _CORRECTIONS_MARK]
    for version in dict.fromkeys(correction.version for correction in CORRECTIONS):
        for in_reading, title in ((False, "Figures"), (True, "Readings of files")):
            listed = [
                correction
                for correction in CORRECTIONS
                if correction.version == version and correction.in_reading == in_reading
            ]
            if listed:
                headings = ("Code", "Studies", "Kinds of deal", "Tables", "What was wrong, and what is right")
                rows = [
                    (
                        f"`{correction.code}`",
                        *map(_any_of, (correction.studies, correction.kinds, correction.tables)),
                        correction.text,
                    )
                    for correction in listed
                ]
                parts.append(f"### {title} corrected in {version}\n\n{_table(headings, rows)}")
    return "\n".join(parts)


def _any_of(names):
    return ", ".join(f"`{name}`" for name in names) or "any"


_CORRECTIONS_MARK = "<!-- The rest is written by generate.py, from backtest/corrections.py. -->\n"
PAGES = {"keys.md": keys_page, "commands.md": commands_page, "upgrading.md": upgrading_page}

if __name__ == "__main__":
    for page, update in PAGES.items():
        (DOCS / page).write_text(update((DOCS / page).read_text("utf-8")), "utf-8")
