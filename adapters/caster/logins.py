"""Who may read a mount point, and the brake on guessing."""

import hmac
from hashlib import sha256
from pathlib import Path

from cognss.adapters.text import read_text
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

MAX_FILE_BYTES = 2**20
FREE_GUESSES = 5
GUESS_PERIOD_S = 10.0
"""After its free guesses an address gets one in this time for each name. RTKLIB retries at this pace."""
_MAX_GUESSERS = 20_000


class Logins:
    """A file with a line `NAME:PASSWORD` for each. No message quotes a line."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._read_stamp()
        self._digests = _read(path)

    def __contains__(self, name: str | None) -> bool:
        return name in self._digests

    def admits(self, name: str, digest: bytes) -> bool:
        """Takes as long for any wrong password, and for an unknown name."""
        return hmac.compare_digest(self._digests.get(name, bytes(len(digest))), digest)

    def refresh(self, notices: Notices) -> bool:
        """Read the file again if it has changed. True if there are new logins in force."""
        stamp, self._stamp = self._stamp, self._read_stamp()
        if stamp == self._stamp:
            return False
        try:
            self._digests = _read(self._path)
        except InputError as error:
            notices.warn(kinds.CASTER_LOGINS_REFUSED, f"{error} The earlier logins stay in force.", 0)
            return False
        return True

    def _read_stamp(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def digest_of(password: str) -> bytes:
    """Of one length for any password, which a comparison in constant time needs."""
    return sha256(password.encode()).digest()


def _read(path: Path) -> dict[str, bytes]:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is a pipe or a device. Keep the logins in a plain file, which can be read again.")
    digests = {}
    for number, line in enumerate(read_text(path, MAX_FILE_BYTES).split("\n"), 1):
        name, _, password = (part.strip() for part in line.partition(":"))
        if not line.strip() or name.startswith("#"):
            continue
        if not (name and password):
            raise InputError(f"{path}, line {number}: expected NAME:PASSWORD, with neither empty.")
        if name in digests:
            raise InputError(f"{path}, line {number}: an earlier line has the same name. Keep one of them.")
        digests[name] = digest_of(password)
    if not digests:
        raise InputError(f"{path} holds no logins. Write a line NAME:PASSWORD for each rover.")
    return digests


class Guesses:
    """By address and name, so that one rover's wrong password does not lock out a fleet behind the same router."""

    def __init__(self) -> None:
        self._forgiven_s: dict[int, float] = {}

    def allows(self, address: str, name: str, now_s: float) -> bool:
        return self._forgiven_s.get(hash((address, name)), now_s) - now_s <= (FREE_GUESSES - 1) * GUESS_PERIOD_S

    def failed(self, address: str, name: str, now_s: float) -> None:
        key = hash((address, name))  # A name may be kilobytes long.
        self._forgiven_s[key] = max(self._forgiven_s.pop(key, now_s), now_s) + GUESS_PERIOD_S
        if len(self._forgiven_s) > _MAX_GUESSERS:
            del self._forgiven_s[next(iter(self._forgiven_s))]
