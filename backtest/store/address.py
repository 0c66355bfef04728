"""Read the address of a store. No refusal repeats any part of it, since a mistyped one may hold a password anywhere."""

import re
from pathlib import Path

import sqlalchemy as sa

from marketdata.errors import InputError, option, suggestion

DB_OPTION = option("url", flag="--db")
_FORMS = (DB_OPTION, " must be a file's path, sqlite:///FILE or postgresql://USER@HOST/NAME.")
_SECRET = re.compile(r"password|secret|_key$")
_SETTING = r"(host|hostaddr|port|dbname|user|service|sslmode|server|database|uid)\s*="
_PASSWORD = re.compile(r"(?i)(password|passwd|pwd)\s*=")
# A URL with a slip in its scheme, USER:PASSWORD@HOST, or libpq's or ODBC's list of settings.
_NOT_A_PATH = re.compile(
    rf"(?i)^\W?(postgres(ql)?|sqlite3?|jdbc)(\+\w+)?(:|;|//)|^(?![a-z]:[\\/]|[./~]).*:.*@|(^|[\s;\"']){_SETTING}"
)


def parse_address(address: str) -> sa.URL:
    if "://" not in address:
        if not address.strip() or _NOT_A_PATH.search(address):
            raise InputError(_FORMS)
        return _file(address)
    try:
        url = sa.make_url(address.strip())
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(_FORMS) from None
    backend = url.get_backend_name().lower()
    if backend in ("postgres", "postgresql"):
        return _server(url, address)
    if backend != "sqlite" or not url.database or url.host or url.username or url.password or url.port or url.query:
        raise InputError(_FORMS)
    return _file(url.database)


def shown_address(url: sa.URL) -> str:
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    hidden = url.difference_update_query([key for key in url.query if _SECRET.search(key)])
    return hidden.set(drivername="postgresql").render_as_string()


def without_secrets(text: str, url: sa.URL) -> str:
    secrets = [value for key, values in url.normalized_query.items() if _SECRET.search(key) for value in values]
    for secret in filter(None, [url.password, *secrets]):
        text = text.replace(secret, "***")
    return text


def _file(path: str) -> sa.URL:
    if _PASSWORD.search(path):
        raise InputError(_FORMS)
    try:
        return sa.URL.create("sqlite", database=str(Path(path).expanduser()))
    except RuntimeError:
        raise InputError(DB_OPTION, " starts with the home folder of a user who has none.") from None


def _server(url: sa.URL, address: str) -> sa.URL:
    try:
        from psycopg.pq import Conninfo
    except ImportError:
        raise InputError("PostgreSQL needs its extra: pip install '.[postgres]' in tranchelab's folder.") from None
    if "@" in f"{url.host or ''}{url.database or ''}":
        raise InputError(DB_OPTION, " has more than one '@'. Write one in a password as %40.")
    advice = "In a password, write @ as %40, ? as %3F and & as %26."
    known = [known.keyword.decode() for known in Conninfo.get_defaults()]
    query = {key.lower(): values for key, values in url.normalized_query.items()}
    if strays := sorted(query.keys() - set(known)):
        raise InputError(
            DB_OPTION, f" has an option that PostgreSQL does not know.{suggestion(strays[0], known)} {advice}"
        )
    # A mark that should have been escaped leaves part of a password in some other part of the address.
    options = address.split("@", bool(url.username))[-1].partition("?")[2].split("&")
    shown = [url.username, url.host, url.database]
    shown += [value for key, values in query.items() if not _SECRET.search(key) for value in values]
    if (
        any("=" not in pair or "@" in pair.partition("=")[0] for pair in options if pair)
        or any(_PASSWORD.search(part or "") for part in shown)
        or re.search(r"\?(.*&)?\w*password=", url.password or "", re.IGNORECASE)
    ):
        raise InputError(_FORMS, f" Options follow as ?KEY=VALUE&KEY=VALUE. {advice}")
    try:
        address.encode()
        for host in filter(None, [url.host, *query.get("host", ())]):
            if not host.startswith("/"):
                host.encode("idna")
    except UnicodeError:
        raise InputError(DB_OPTION, " is not UTF-8 text, or its host is not a valid name.") from None
    options_given = {key: values[0] if len(values) == 1 else values for key, values in query.items()}
    return url.set(drivername="postgresql+psycopg", query=options_given)
