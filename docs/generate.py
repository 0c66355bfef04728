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
_FILLED_IN = {("_DealFile", "name")}  # required by the class, but the loader supplies it
_EXPLAINED = ("DEAL", "RUN")  # at the top of the page
_IN_EVERY_COMMAND = ("--db", "--json")


def keys_page(text):
    listed = {one for match in _KEY_TABLE.finditer(text) for one in _classes(match[2])}

    def table(match):
        own = _classes(match[2])
        cells = defaultdict(list)
        for section in own:
            for key, field in _fields(section, listed - set(own)):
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
        if next(one for one in section.__mro__ if name in inspect.get_annotations(one)) not in elsewhere:
            yield field.alias or name, field


def _cell(key, fields, listed):
    parts = [part for _, field in fields for part in _parts(field.annotation)]
    choices = [_value(one) for part in parts if get_origin(part) is Literal for one in get_args(part)]
    defaults = list(dict.fromkeys(_default(section, key, field) for section, field in fields))
    defaults = defaults[:1] if key == "kind" else defaults  # the first model is the default
    others = [one for one in dict.fromkeys(choices) if one not in defaults]
    text = " or ".join(defaults) + f" ({', '.join(others)})" * bool(others)
    for part in dict.fromkeys(one for one in parts if inspect.isclass(one) and issubclass(one, Section)):
        if part not in listed:
            inner = (f"`{name}` = {_cell(name, [(part, field)], listed)}" for name, field in _fields(part, listed))
            text += ". Its keys: " + ", ".join(inner).replace(" = –", "").replace(" = required", "†")
    return text.removeprefix("–. ")


def _row(keys, cells, listed):
    defaults = [_cell(key, cells[key], listed) for key in keys]
    return ", ".join(f"`{key}`" for key in keys), "; ".join(defaults[:1] if len(set(defaults)) == 1 else defaults)


def _parts(annotation):
    return [annotation, *(part for one in get_args(annotation) for part in _parts(one))]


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
        return ", ".join(f"{name} {_value(one)}" for name, one in value.items())
    if isinstance(value, tuple):
        return "built in" if isinstance(value[0], Section) else f"`{list(value)}`"
    return f"`{value}`"


def commands_page(text):
    commands, options = [], defaultdict(lambda: defaultdict(list))
    for words, command in leaves().items():
        commands.append(_command_row(words, command))
        for one in command.params:
            if one.param_type_name == "option":
                written = f"{', '.join([*one.opts, *one.secondary_opts])} {one.metavar or ''}".strip()
                options[one.opts[0]][f"`{written}`", one.help].append(f"`{' '.join(words)}`")
    rows = [
        (written, f"In {', '.join(names)}: " * (len(uses) > 1) + about)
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
    for one in command.params:
        if one.param_type_name == "argument":
            word = one.metavar or one.name.upper()
            usage.append(word if one.required else f"[{word}]")
            if one.help and word.strip(".") not in _EXPLAINED:
                about.append(f"`{word.strip('.')}`: {one.help}")
        elif one.opts[0] not in _IN_EVERY_COMMAND:
            default = "required" if one.required else "–" if one.default is False else _value(one.default)
            options.append(f"`{one.opts[0]}`" + f" ({default})" * (default != "–"))
    return f"`{' '.join(usage)}`", " ".join(about), ", ".join(options)


def leaves(command=None, words=()):
    """Give each command by its words, as in ("data", "import")."""
    command = command or typer.main.get_command(cli.app)
    if not hasattr(command, "commands"):
        return {words: command}
    return {key: leaf for name, one in command.commands.items() for key, leaf in leaves(one, (*words, name)).items()}


def _table(headings, rows):
    lines = [f"| {' | '.join(cells)} |".replace("|  |", "| |") for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:], ""])


def upgrading_page(text):
    """Keep the page's own text, and write the tables of corrections after it."""
    parts = [text.partition(_CORRECTIONS_MARK)[0] + _CORRECTIONS_MARK]
    for version in dict.fromkeys(one.version for one in CORRECTIONS):
        for in_reading, title in ((False, "Figures"), (True, "Readings of files")):
            own = [one for one in CORRECTIONS if one.version == version and one.in_reading == in_reading]
            if own:
                headings = ("Code", "Studies", "Kinds of deal", "Tables", "What was wrong, and what is right")
                rows = [(f"`{one.code}`", *map(_any_of, (one.studies, one.kinds, one.tables)), one.text) for one in own]
                parts.append(f"### {title} corrected in {version}\n\n{_table(headings, rows)}")
    return "\n".join(parts)


def _any_of(names):
    return ", ".join(f"`{name}`" for name in names) or "any"


_CORRECTIONS_MARK = "<!-- The rest is written by generate.py, from backtest/corrections.py. -->\n"
PAGES = {"keys.md": keys_page, "commands.md": commands_page, "upgrading.md": upgrading_page}

if __name__ == "__main__":
    for page, update in PAGES.items():
        (DOCS / page).write_text(update((DOCS / page).read_text("utf-8")), "utf-8")
