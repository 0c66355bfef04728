"""Where FRED, the World Bank and the EIA keep their files."""

import html
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import httpx

from marketdata.downloads import DownloadError
from marketdata.downloads.client import Client, NotFound, shown
from marketdata.errors import InputError, unknown
from marketdata.lineage import Lineage
from marketdata.notices import Notice
from marketdata.readers.options import Options
from marketdata.readers.series import SeriesReading, read_file

HOSTS = {"fred": "https://fred.stlouisfed.org", "worldbank": "https://www.worldbank.org", "eia": "https://www.eia.gov"}
_EXAMPLES = {"fred": "DGS5", "eia": "RWTC"}
_WORKBOOK_LINK = re.compile(r"""href\s*=\s*["']([^"']*CMO-Historical-Data-Monthly[^"']*\.xlsx[^"']*)["']""", re.I)
_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*<")
_SHORT_HISTORY = 4 * 365  # days
_EIA_GAS = re.compile(r"RNG|NG[AM]?_|N[AW]?\d")
_EIA_FUTURES = re.compile(r"(?:RCLC|RNGC)\d|EER_\w+_PE\d_")


def fetch(source: str, ids: Sequence[str], options: Options, base_url: str | None, timeout: float) -> SeriesReading:
    """Download and read series, one request an id. For the World Bank, ids choose among the workbook's columns."""
    source = re.sub(r"[-_ ]", "", source.lower())
    if source not in HOSTS:
        raise unknown("source", source, HOSTS)
    client = Client.of(HOSTS[source], base_url, timeout)
    if source == "worldbank":
        options = replace(options, sheet="Monthly Prices")
        return _read(client, _workbook_address(client), "CMO-Historical-Data-Monthly.xlsx", options)
    if not ids:
        raise InputError(f"name the series to fetch, as in 'tranchelab data fetch {source} {_EXAMPLES[source]}'.")
    for code in ids:
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", code, re.ASCII):
            raise InputError(f"'{code}' is not a series id. Give ids such as {_EXAMPLES[source]}, with spaces between.")
    download = _fred if source == "fred" else _eia
    return SeriesReading.of([download(client, code, _options_for(place, options)) for place, code in enumerate(ids)])


def _options_for(place: int, options: Options) -> Options:
    """Keep the name and the unit that pair with one id."""
    unit = options.unit[place : place + 1] if len(options.unit) > 1 else options.unit
    return replace(options, column=(), name=options.name[place : place + 1], unit=unit)


def _fred(client: Client, code: str, options: Options) -> SeriesReading:
    code = code.upper()
    reading = _read(client, client.address(f"graph/fredgraph.csv?id={code}"), f"{code}.csv", options)
    days = reading.series[0].days
    if code.startswith("BAML") and days[-1] - days[0] < _SHORT_HISTORY:
        text = f"FRED gives only the last three years of ICE BofA series such as {code}."
        reading.warnings.append(Notice("short_history", text, code))
    return reading


def _eia(client: Client, code: str, options: Options) -> SeriesReading:
    """A file is named by its series and a small letter for its frequency. With none, try daily and then weekly."""
    name = code.upper()
    folder = "ng" if _EIA_GAS.match(name) else "pet"
    files = [code] if re.fullmatch(r"[^a-z]+[dwma]", code) else [f"{name}d", f"{name}w"]
    if len(files) > 1 and name[-1] in "DWMA":  # the letter may be there, in the case of the rest
        files.append(name[:-1] + name[-1].lower())
    faults = []
    for file in (f"{stem}.xls" for stem in files):
        try:
            url = client.address(f"dnav/{folder}/hist_xls/{file}")
            reading = _read(client, url, file, replace(options, sheet="Data 1"))
        except NotFound as error:
            faults.append(error)
            continue
        if _EIA_FUTURES.match(name):
            reading.warnings.append(Notice("series_ended", "The EIA's futures series ended on 2024-04-05."))
        return reading
    raise InputError(faults[0], " End an id with w, m or a for a weekly, monthly or annual series, as in RWTCm.")


def _workbook_address(client: Client) -> httpx.URL:
    """The workbook moves with each edition, so its address is read from the page that offers it."""
    page = client.address("en/research/commodity-markets")
    if not (link := _WORKBOOK_LINK.search(client.get(page).decode(errors="replace"))):
        raise DownloadError(
            f"{shown(page)} has no link to CMO-Historical-Data-Monthly.xlsx. Save the monthly prices from a browser, "
            "and use 'tranchelab data import'."
        )
    return client.follow(page, html.unescape(link[1]))


def _read(client: Client, url: httpx.URL, file: str, options: Options) -> SeriesReading:
    raw = client.get(url)
    if _PAGE.match(raw):
        raise DownloadError(
            f"{shown(url)} gave an HTML page, not data. The id may be wrong, or a proxy or the service may be "
            "turning programs away. Open the address in a browser to see."
        )
    reading = read_file(raw, Path(file), options)
    address = shown(url)
    fetched = [replace(series, origin=address, lineage=Lineage(sources=(address,))) for series in reading.series]
    return replace(reading, series=fetched)
