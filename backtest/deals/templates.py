"""The deal files that ship with the product. A template's first line describes it."""

import os
from pathlib import Path

from backtest.files import write_whole
from marketdata.errors import InputError, unknown

_FOLDER = Path(__file__).with_name("library")


def templates() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def describe_templates() -> list[dict[str, str]]:
    return [
        {"template": name, "description": path.read_text("utf-8").partition("\n")[0].lstrip("# ")}
        for name, path in templates().items()
    ]


def write_template(name: str, output: Path | None) -> Path:
    """Copy a template to a new file, by default `<name>.toml` in the working folder."""
    if (source := templates().get(name.lower())) is None:
        raise unknown("template", name, templates())
    output = output or Path(source.name)
    if os.path.lexists(output):
        raise InputError(f"{output} already exists. Choose another file with --output.")
    write_whole({output: lambda file: file.write(source.read_bytes())})
    return output
