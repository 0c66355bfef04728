"""Get a file over HTTP, with a time-out, retries and a limit on size."""

import datetime as dt
import os
import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

import httpx

from marketdata.downloads import DownloadError
from marketdata.errors import InputError
from marketdata.readers.limits import MEGABYTE, within_limit

WAITS = (1.0, 3.0, 9.0)  # seconds before each new try
_LONGEST_WAIT = 60.0  # whatever Retry-After asks
_WHOLE_REPLY = 10  # time-outs, so that a trickle ends too
_WORTH_RETRYING = {408, 425, 429, 500, 502, 503, 504}
AGENT_VARIABLE = "TRANCHELAB_USER_AGENT"


class NotFound(InputError):
    """The server has no such file."""


@dataclass(frozen=True)
class Client:
    base: httpx.URL
    confined: bool  # the user chose `base`, so no other server is contacted
    timeout: float
    agent: str  # empty for httpx's own, since some services stall on one that they do not know

    @classmethod
    def of(cls, default: str, base_url: str | None, timeout: float) -> "Client":
        if not 0 < timeout <= 3600:
            raise InputError("--timeout is a number of seconds, above 0 and up to 3,600.")
        try:
            base = httpx.URL((default if base_url is None else base_url).rstrip("/") + "/")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host or base.query or not 0 <= (base.port or 0) < 2**16:
            raise InputError("--base-url must be an address such as https://mirror.example.com/fred.")
        agent = os.environ.get(AGENT_VARIABLE, "").strip()
        if not agent.isascii() or not agent.isprintable():
            raise InputError(f"{AGENT_VARIABLE} must be one line of ASCII text.")
        return cls(base, base_url is not None, timeout, agent)

    def address(self, path: str) -> httpx.URL:
        return self.base.join("./" + path.lstrip("/"))

    def follow(self, page: httpx.URL, link: str) -> httpx.URL:
        """Resolve a link on a page. A mirror's copy of a page still names the publisher's hosts."""
        try:
            url = page.join(link)
        except httpx.InvalidURL:
            raise DownloadError(f"{shown(page)} has a link that is not an address: {link[:100]}") from None
        if not self.confined:
            return url
        return url.copy_with(userinfo=self.base.userinfo) if self._is_home(url) else self.address(url.raw_path.decode())

    def get(self, url: httpx.URL) -> bytes:
        for wait in (*WAITS, None):
            try:
                return self._get_once(url)
            except httpx.HTTPStatusError as error:
                reply = error.response
                fault = f"the server answered {reply.status_code} {reply.reason_phrase}".strip()
                if reply.status_code in (400, 404, 410):
                    raise NotFound(f"{shown(url)} was not found: {fault}. Check the id and the address.") from None
                if reply.status_code not in _WORTH_RETRYING:
                    raise DownloadError(f"cannot download {shown(url)}: {fault}.") from None
                if wait is not None:
                    wait = min(max(wait, _asked_wait(reply.headers.get("Retry-After", ""))), _LONGEST_WAIT)
            except httpx.TimeoutException:
                fault = f"it timed out after {self.timeout:g} s (see --timeout)"
            except httpx.TransportError as error:
                fault = str(error).rstrip(".") or "the connection failed"
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise DownloadError(f"cannot download {shown(url)}: {error}") from None
            if wait is not None:
                time.sleep(wait)
        raise DownloadError(
            f"cannot download {shown(url)} in {len(WAITS) + 1} tries: {fault}. "
            "Try later, or save the file from a browser and use 'tranchelab data import'."
        )

    def _get_once(self, url: httpx.URL) -> bytes:
        deadline = time.monotonic() + _WHOLE_REPLY * self.timeout
        body = bytearray()
        with self._open() as client, client.stream("GET", url) as reply:
            reply.raise_for_status()
            if (stated := reply.headers.get("Content-Length", "")).isdecimal():
                within_limit(shown(url), int(stated) / MEGABYTE, "MB")
            for chunk in reply.iter_bytes():
                body += chunk
                within_limit(shown(url), len(body) / MEGABYTE, "MB")
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("too slow")
        if not body.strip():
            raise DownloadError(f"{shown(url)} gave an empty reply. Check the id, or try later.")
        return bytes(body)

    def _open(self) -> httpx.Client:
        """httpx reads its proxies and certificates from the environment here. A proxy's address may hold a password."""
        try:
            return httpx.Client(
                headers={"User-Agent": self.agent} if self.agent else None,
                timeout=self.timeout,
                follow_redirects=True,
                event_hooks={"request": [self._stay_home]},
            )
        except ImportError:
            raise InputError(
                f"{_set('ALL_PROXY', 'HTTPS_PROXY', 'HTTP_PROXY')} names a SOCKS proxy, which needs one more package. "
                "Install it with: pip install 'httpx[socks]'"
            ) from None
        except (ValueError, httpx.InvalidURL):
            raise InputError(
                f"cannot use the proxy settings in {_set('ALL_PROXY', 'HTTPS_PROXY', 'HTTP_PROXY', 'NO_PROXY')}. "
                "A proxy's address is like http://host:3128 or socks5://host:1080."
            ) from None
        except OSError as error:
            raise InputError(
                f"cannot use the file that {_set('SSL_CERT_FILE', 'SSL_CERT_DIR', 'SSLKEYLOGFILE')} names: "
                f"{error.strerror or error}. Correct the variable, or unset it."
            ) from None

    def _is_home(self, url: httpx.URL) -> bool:
        return (url.scheme, url.netloc) == (self.base.scheme, self.base.netloc)

    def _stay_home(self, request: httpx.Request) -> None:
        if self.confined and not self._is_home(request.url):
            raise DownloadError(f"{shown(self.base)} redirects to {shown(request.url)}, which is outside --base-url.")


def _set(*variables: str) -> str:
    """Name those of some environment variables that are set, in either letter case."""
    found = [name for name, value in os.environ.items() if name.upper() in variables and value]
    return " or ".join(found) or "the system's configuration"


def _asked_wait(header: str) -> float:
    """Read Retry-After, which is a number of seconds or a date."""
    if header.isdecimal():
        return float(header)
    try:
        until = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0.0
    return until.replace(tzinfo=until.tzinfo or dt.UTC).timestamp() - time.time()


def shown(url: httpx.URL) -> str:
    """Write an address without its user name and password."""
    return str(url.copy_with(userinfo=b""))
