"""The deal files that ship with the product. A template's first line describes it."""

from pathlib import Path

from marketdata.errors import InputError, unknown, writing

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
    if output.exists():
        raise InputError(f"{output} already exists. Choose another file with --output.")
    with writing(output):
        output.write_bytes(source.read_bytes())
    return output
