"""How to get series that are missing: a file's layout, and any free source or built-in stand-in."""

import re
from collections.abc import Iterator, Sequence

from marketdata.errors import ByCaller, Wording, joined

_WORLD_BANK_NAMES = {"corn": "maize", "wheat": "wheat_us_hrw", "sugar": "sugar_world"}
_WORLD_BANK = {"aluminum", "copper", "gold", "lead", "nickel", "platinum", "silver", "tin", "zinc"}
_WORLD_BANK |= set(_WORLD_BANK_NAMES.values())
_TREASURIES = "fred DGS3MO DGS2 DGS5 DGS10 --prefix usd --unit %"
_EIA_FUTURES = {
    "wti": "RCLC{}",
    "natural_gas": "RNGC{}",
    "gasoline": "EER_EPMRR_PE{}_Y35NY_DPG",
    "heating_oil": "EER_EPD2F_PE{}_Y35NY_DPG",
}
_HEADINGS = {
    r"default_rate\w*": "year,{} (%)",
    r"\w*(cdx|itraxx|spread|oas)\w*": "date,{} (bp)",
    r"\w+_\d+[dwmy]": "date,{} (%)",
}
_STAND_INS = {
    r"cdx_ig_5y": "Or name the built-in proxy sample_credit_spread, as the template cpdo-sample does.",
    r"default_rate_(a{1,3}|b{1,3}|ccc)": "Or name S&P's rates, which are built in as sample_sp_aaa to sample_sp_ccc.",
    r"palladium": "The template cco-world-bank does without palladium, and cco-oil-sample needs no data.",
}


def how_to_get(names: Sequence[str]) -> Wording:
    lowered = [name.casefold() for name in names]
    layout = next((form for name, form in _HEADINGS.items() if re.fullmatch(name, lowered[0])), "date,{} (UNIT)")
    pronoun = "it" if len(names) == 1 else "them"
    sentences: list[Wording] = [[how_to_import(pronoun), f", under headings such as '{layout.format(names[0])}'."]]
    sentences += _downloads(lowered)
    for pattern, stand_in in _STAND_INS.items():
        if any(re.fullmatch(pattern, name) for name in lowered):
            sentences.append(stand_in)
    return joined(" ", sentences)


def how_to_import(pronoun: str) -> ByCaller:
    """Start a sentence on supplying a series, which `pronoun` calls "it" or "them"."""
    return ByCaller(
        f"Import {pronoun} with 'tranchelab data import FILE'",
        f"Give {pronoun} in `data`: a frame, a file or `Store().data`",
    )


def free_futures(commodity: str, root: str) -> Wording:
    """Give a sentence, after a space, on downloading a commodity's first four contracts; or nothing."""
    if commodity not in _EIA_FUTURES:
        return ""
    ids = " ".join(_EIA_FUTURES[commodity].format(rank) for rank in range(1, 5))
    names = " ".join(f"--as {root}{rank}" for rank in range(1, 5))
    return [" The EIA has the first four, up to 2024-04-05", _fetched_by(f"eia {ids} {names}"), "."]


def _downloads(names: Sequence[str]) -> Iterator[Wording]:
    if any(re.fullmatch(r"usd_\d+[dwmy]", name) for name in names):
        yield ["FRED has Treasury yields, as a proxy", _fetched_by(_TREASURIES), "."]
    fetches = []
    if any(name in _WORLD_BANK for name in names):
        fetches.append("worldbank")
    if renamed := [name for name in names if name in _WORLD_BANK_NAMES]:
        theirs = " ".join(_WORLD_BANK_NAMES[name] for name in renamed)
        fetches.append(f"worldbank {theirs} --as {' --as '.join(renamed)}")
    if fetches:
        yield ["The World Bank has monthly averages", _fetched_by(*fetches), "."]


def _fetched_by(*arguments: str) -> ByCaller:
    """End a sentence with the `data fetch` commands that take these arguments. Python has no such function."""
    commands = " and ".join(f"'tranchelab data fetch {words}'" for words in arguments)
    return ByCaller(f": {commands}", ", which `data fetch` downloads on the command line")
