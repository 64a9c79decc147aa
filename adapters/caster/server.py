"""The caster: admits clients to mount points within its limits, and drops those that it cannot serve."""

import asyncio
import ssl
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from http import HTTPStatus

from cognss.adapters.caster import answers
from cognss.adapters.caster.connection import Connection
from cognss.adapters.caster.listening import Address, claim_descriptors, is_loopback, listen, resolve
from cognss.adapters.caster.logins import Guesses, digest_of
from cognss.adapters.caster.mount import Mount
from cognss.adapters.caster.request import Request
from cognss.adapters.mqtt.topics import is_name
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

_BACKLOG = 128
_SPARE_DESCRIPTORS = 640
"""For the service's files and other ports, and for the three backlogs that asyncio accepts before we see the first."""


@dataclass(frozen=True, slots=True)
class Limits:
    clients: int = 2_000
    strangers: int = 4 * _BACKLOG
    """Connections that have no stream yet. A fleet that reconnects all at once has up to three backlogs here."""
    request_s: float = 10.0
    stall_s: float = 30.0
    silence_s: float = 60.0
    """After this a rover is better off with its fallback caster, and it does not try that while it is connected."""
    refusal_s: float = 1.0
    """How long the answer to a wrong password is held back."""
    sweep_s: float = 1.0


class Caster:
    def __init__(
        self,
        address: Address,
        mounts: Sequence[Mount],
        notices: Notices,
        limits: Limits,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._given_host, self.address = address.host, resolve(address)
        if not is_loopback(self.address.host) and (open_mount := next((m for m in mounts if not m.logins), None)):
            raise InputError(
                f"--caster {address} would let anyone read where the fleet of {open_mount.name} is. "
                "Give --caster-logins FILE, with a line NAME:PASSWORD for each rover; only loopback can go without."
            )
        self._mounts = {mount.name: mount for mount in mounts}
        self._notices, self._limits, self._tls = notices, limits, tls
        self._strangers: dict[Connection, None] = {}
        self._strangers_by_origin: Counter[str] = Counter()
        self._admitted: dict[Connection, Mount] = {}
        self._guesses = Guesses()

    def url(self, mount: Mount) -> str:
        return f"ntrip://{self.address}/{answers.mount_point(mount.name)}"

    async def start(self) -> None:
        self._fit_limits()
        listener = listen(self.address)
        self.address = self.address._replace(port=listener.getsockname()[1])
        self._server = await asyncio.get_running_loop().create_server(
            lambda: Connection(self, self._notices, self._tls), sock=listener, backlog=_BACKLOG
        )
        self._sweep()

    async def close(self) -> None:
        self._sweeping.cancel()
        self._server.close()
        for client in list(self._admitted):
            client.finish()
        await asyncio.sleep(0)
        for client in [*self._admitted, *self._strangers]:
            client.abort()
        await asyncio.sleep(0)

    def _fit_limits(self) -> None:
        limits = self._limits
        wanted = limits.clients + limits.strangers + _SPARE_DESCRIPTORS
        if (granted := claim_descriptors(wanted)) < wanted:
            room = max(granted - _SPARE_DESCRIPTORS, granted // 4)
            strangers = min(limits.strangers, room // 3)
            self._limits = replace(limits, clients=min(limits.clients, room - strangers), strangers=strangers)
            message = (
                f"the caster takes at most {self._limits.clients:,} clients, as the process may open only {granted:,} "
                f"files. Raise that to {wanted:,} with ulimit -n, or with LimitNOFILE under systemd."
            )
            self._notices.warn(kinds.CASTER_CLIENTS_REFUSED, message, 0)

    # What connections report

    def arrived(self, client: Connection) -> None:
        self._strangers[client] = None
        self._strangers_by_origin[client.origin] += 1
        if len(self._strangers) > self._limits.strangers:
            # Refusing the newcomer would let one address keep everybody out with idle connections.
            [(origin, _)] = self._strangers_by_origin.most_common(1)
            message = f"over {self._limits.strangers} caster clients have yet to log in; closing those from {origin}"
            self._notices.warn(kinds.CASTER_CLIENTS_REFUSED, message)
            next(stranger for stranger in self._strangers if stranger.origin == origin).abort()

    def left(self, client: Connection) -> None:
        if mount := self._admitted.pop(client, None):
            del mount.clients[client]
        elif client in self._strangers:
            del self._strangers[client]
            self._strangers_by_origin[client.origin] -= 1
            if not self._strangers_by_origin[client.origin]:
                del self._strangers_by_origin[client.origin]

    def misspoke(self, client: Connection, why: str) -> None:
        self._notices.warn(kinds.CASTER_BAD_REQUESTS, f"the caster refused {client.label}: {why}")
        client.finish(answers.refusal(1, HTTPStatus.BAD_REQUEST, why))

    def asked(self, client: Connection, request: Request) -> None:
        mount, user = self._find(request)
        if mount is None:
            self._offer_table(client, request)
        elif not self._is_let_in(client, request, mount):
            return
        elif trouble := mount.trouble():
            self._turn_away(client, request, mount, trouble)
        elif len(self._admitted) >= self._limits.clients:
            self._turn_away(client, request, mount, f"it has its limit of {self._limits.clients:,} clients")
        else:
            self.left(client)
            self._admitted[client], mount.clients[client] = mount, None
            client.login, client.digest, client.user = request.login or "", digest_of(request.password), user
            if mount.logins:
                client.label = f"{client.login} at {client.label}"
            client.begin(request.version, mount.notices)

    def _find(self, request: Request) -> tuple[Mount | None, str]:
        """From `SITE` or `SITE/USER`."""
        for path in request.paths:
            site, _, user = path.partition("/")
            if site in self._mounts and (not user or is_name(user)):
                return self._mounts[site], user
        return None, ""

    def _offer_table(self, client: Connection, request: Request) -> None:
        """NTRIP 1 answers a wrong mount point with the table too."""
        if unknown := request.paths[-1]:
            message = f"{client.label} asked the caster for {unknown[:70]!r}, which is no site's name"
            self._notices.warn(kinds.CASTER_BAD_REQUESTS, message)
        if unknown and request.version != 1:
            client.finish(answers.refusal(request.version, HTTPStatus.NOT_FOUND, "No such mount point; / lists them."))
        else:
            client.finish(answers.source_table(request.version, [mount.listing for mount in self._mounts.values()]))

    def _is_let_in(self, client: Connection, request: Request, mount: Mount) -> bool:
        """Answers those who are not."""
        name, now_s, status = request.login, time.monotonic(), HTTPStatus.UNAUTHORIZED
        if mount.logins is None:
            # A web page from elsewhere can point its own name at loopback, and would then be allowed to read us.
            if is_loopback(request.host or "localhost") or request.host == self._given_host:
                return True
            why, status = "without logins the caster answers only to the names of loopback", HTTPStatus.FORBIDDEN
        elif name is None:
            why = "it gave no login"
        elif not self._guesses.allows(client.origin, name, now_s):
            why, status = "it has given too many wrong passwords", HTTPStatus.TOO_MANY_REQUESTS
        elif mount.logins.admits(name, digest_of(request.password)):
            return True
        else:
            self._guesses.failed(client.origin, name, now_s)
            why = "its name or password is wrong"
        # An unknown name stays out of the log, since it may be a password typed into the wrong field.
        who = f"{name} at {client.label}" if mount.logins and name in mount.logins else client.label
        mount.notices.warn(kinds.CASTER_LOGINS_REFUSED, f"the caster refused {who}: {why}")
        answer = answers.refusal(request.version, status, f"This client is refused: {why}.")
        asyncio.get_running_loop().call_later(self._limits.refusal_s, client.finish, answer)
        return False

    def _turn_away(self, client: Connection, request: Request, mount: Mount, why: str) -> None:
        mount.notices.warn(kinds.CASTER_CLIENTS_REFUSED, f"the caster refused {client.label}: {why}")
        client.finish(answers.refusal(request.version, HTTPStatus.SERVICE_UNAVAILABLE, f"No stream now: {why}."))

    # What time brings

    def _sweep(self) -> None:
        self._sweeping = asyncio.get_running_loop().call_later(self._limits.sweep_s, self._sweep)
        now_s = time.monotonic()
        for client in [client for client in self._strangers if now_s - client.since_s > self._limits.request_s]:
            if not client.answered:
                self.misspoke(client, f"it sent no whole request in {self._limits.request_s:g} s")
            client.abort()
        for mount in self._mounts.values():
            self._sweep_mount(mount, now_s)

    def _sweep_mount(self, mount: Mount, now_s: float) -> None:
        logins, trouble, limits = mount.logins, mount.trouble(), self._limits
        renewed = logins is not None and logins.refresh(mount.notices)
        for client in list(mount.clients):
            unserved_s = now_s - client.served_s - mount.interval_s
            if trouble:
                client.drop(trouble)
            elif renewed and logins and not logins.admits(client.login, client.digest):
                client.drop("its login has been withdrawn")
            elif client.stalled and unserved_s > limits.stall_s:
                client.drop(f"it has read nothing for {limits.stall_s:g} s")
            elif unserved_s > limits.silence_s:
                client.drop(f"the site has had no corrections for {limits.silence_s:g} s")
