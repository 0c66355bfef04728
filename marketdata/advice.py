"""How to get series that are missing: a file's layout, and any free source or built-in stand-in."""

import re
from collections.abc import Iterator, Sequence

_WORLD_BANK_NAMES = {"corn": "maize", "wheat": "wheat_us_hrw", "sugar": "sugar_world"}
_WORLD_BANK = {"aluminum", "copper", "gold", "lead", "nickel", "platinum", "silver", "tin", "zinc"}
_WORLD_BANK |= set(_WORLD_BANK_NAMES.values())
_TREASURIES = "tranchelab data fetch fred DGS3MO DGS2 DGS5 DGS10 --prefix usd --unit %"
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


def how_to_get(names: Sequence[str]) -> str:
    lowered = [name.casefold() for name in names]
    layout = next((form for name, form in _HEADINGS.items() if re.fullmatch(name, lowered[0])), "date,{} (UNIT)")
    stand_ins = [text for pattern, text in _STAND_INS.items() if any(re.fullmatch(pattern, one) for one in lowered)]
    imported = (
        f"Import {'it' if len(names) == 1 else 'them'} with 'tranchelab data import FILE', "
        f"under headings such as '{layout.format(names[0])}'."
    )
    return " ".join([imported, *_downloads(lowered), *stand_ins])


def free_futures(commodity: str, root: str) -> str:
    """Give a sentence, after a space, on downloading a commodity's first four contracts; or nothing."""
    if commodity not in _EIA_FUTURES:
        return ""
    ids = " ".join(_EIA_FUTURES[commodity].format(rank) for rank in range(1, 5))
    names = " ".join(f"--as {root}{rank}" for rank in range(1, 5))
    return f" The EIA has the first four, up to 2024-04-05: 'tranchelab data fetch eia {ids} {names}'."


def _downloads(names: Sequence[str]) -> Iterator[str]:
    if any(re.fullmatch(r"usd_\d+[dwmy]", name) for name in names):
        yield f"FRED has Treasury yields, as a proxy: '{_TREASURIES}'."
    commands = ["tranchelab data fetch worldbank"] * any(name in _WORLD_BANK for name in names)
    if renamed := [name for name in names if name in _WORLD_BANK_NAMES]:
        theirs = " ".join(_WORLD_BANK_NAMES[name] for name in renamed)
        commands.append(f"tranchelab data fetch worldbank {theirs} --as {' --as '.join(renamed)}")
    if commands:
        yield "The World Bank has monthly averages: " + " and ".join(f"'{one}'" for one in commands) + "."
