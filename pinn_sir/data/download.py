"""Fetch a publisher's file into the cache, once."""

import os
import time
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError

from platformdirs import user_cache_path

from pinn_sir.data.parsing.decoding import MAX_BYTES
from pinn_sir.errors import InputError
from pinn_sir.storage import write_bytes

TIMEOUT_SECONDS = 20.0
DEADLINE_SECONDS = 300.0
PAUSES_SECONDS = (0.5, 2.0)
_WORTH_RETRYING = (408, 425, 429)


class Remote(NamedTuple):
    """A published file: its place in the cache, and its address."""

    path: str
    url: str


def cache_folder() -> Path:
    return Path(os.environ.get("PINN_SIR_DATA") or user_cache_path("pinn-sir")).expanduser()


def fetch(remotes: tuple[Remote, ...]) -> list[Path]:
    """The local copies of the files, downloaded where the cache has none."""
    folder = cache_folder()
    missing = [remote for remote in remotes if not (folder / remote.path).is_file()]
    for position, remote in enumerate(missing):
        try:
            content = _download(remote.url)
        except (OSError, HTTPException) as error:
            wanted = "".join(f"\n  {url}\n    as {folder / path}" for path, url in missing[position:])
            raise InputError(
                f"Could not download {Path(remote.path).name}: {getattr(error, 'reason', error)}. "
                f"Try again when online, or save{wanted}\n"
                "PINN_SIR_DATA names another folder to look in."
            ) from error
        write_bytes(folder / remote.path, content)
    return [folder / remote.path for remote in remotes]


def _download(url: str) -> bytes:
    for pause in PAUSES_SECONDS:
        try:
            return _get(url)
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError) and error.code < 500 and error.code not in _WORTH_RETRYING:
                raise
        time.sleep(pause)
    return _get(url)


def _get(url: str) -> bytes:
    # Imported here, since most runs download nothing and the import is slow.
    from urllib.request import Request, urlopen

    deadline = time.monotonic() + DEADLINE_SECONDS
    content = bytearray()
    with urlopen(Request(url, headers={"User-Agent": "pinn-sir"}), timeout=TIMEOUT_SECONDS) as response:
        while chunk := response.read1(1 << 20):
            content += chunk
            if len(content) > MAX_BYTES:
                raise HTTPException(f"it is larger than {MAX_BYTES // 10**6} MB")
            if time.monotonic() > deadline:
                raise TimeoutError(f"it took more than {DEADLINE_SECONDS:g} seconds")
        if response.length:
            raise HTTPException("the connection closed before the end of the file")
    # A hotel's or a proxy's sign-in page must not take the file's place in the cache.
    if content[:1024].lstrip()[:1] in (b"", b"<"):
        raise HTTPException("the answer was empty or a web page, not a table")
    return bytes(content)
