"""The `[serve]` table of a site file, the flags that stand for it, and the checks across several sites."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from cognss.adapters.caster import listening
from cognss.adapters.mqtt.topics import DEFAULT_SITE, checked_name
from cognss.adapters.nmea_server import NmeaAddress, parse_address
from cognss.adapters.web.tiles import Background, checked_tiles
from cognss.pipeline.notices import InputError
from cognss.pipeline.synchronizer import DEADLINE_S
from cognss.settings.loading import load
from cognss.settings.overrides import flag_of
from cognss.settings.site import MAX_USERS, Site, Table
from cognss.settings.values import File

LIVE_OUTPUTS = ("csv", "jsonl", "nmea")
_CASTER_KEYS = ("caster_logins", "caster_cert_file", "caster_key_file", "caster_clients")
_RECORD_KEYS = ("record_compress", "record_days")
_STREAM_KEYS = ("corrections_msm", "corrections_interval_s", "max_places")


def _nmea_addresses(value: Any) -> tuple[NmeaAddress, ...]:
    """A site file may give one address, a list, or a table of users."""
    if isinstance(value, Mapping):
        value = [f"{user}={address}" for user, address in value.items()]
    addresses = tuple(parse_address(str(item)) for item in (value if isinstance(value, list | tuple) else [value]))
    users = [address.user for address in addresses]
    if user := _repeated(filter(None, users)):
        raise ValueError(f"{user} has two addresses: give one, to which several clients may connect")
    if users.count(None) > 1:
        raise ValueError("only one port may stand without a user: write the others as USER=PORT")
    return addresses


def _msm_kind(value: Any) -> int:
    kind = str(value).strip().upper().removeprefix("MSM")
    if kind not in ("4", "7"):
        raise ValueError(f"expected 4 or 7, not {value!r}")
    return int(kind)


class Serve(Table):
    broker: str | None = None
    username: str | None = None
    password_file: File | None = None
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    broker_port: Annotated[int, Field(ge=0, le=65_535)] | None = None
    http: Annotated[str, BeforeValidator(str)] | None = None
    map_tiles: Annotated[str, AfterValidator(checked_tiles)] | None = None
    map_credit: str | None = None
    deadline_s: Annotated[float, Field(ge=0.01, le=30)] = DEADLINE_S
    idle_s: Annotated[float, Field(ge=1, le=86_400)] = 60.0
    max_lag_s: Annotated[float, Field(ge=0.1, le=3_600)] = 5.0
    max_receivers: Annotated[int, Field(ge=2, le=MAX_USERS + 1)] = 5_000
    qos: Annotated[int, Field(ge=0, le=1)] = 0
    nmea_topic: bool = True
    nmea_tcp: Annotated[tuple[NmeaAddress, ...], PlainValidator(_nmea_addresses)] = ()
    record: File | None = None
    record_compress: bool = False
    record_days: Annotated[int, Field(ge=1, le=36_500)] | None = None
    state: File = Path("cognss-state")
    keep_state: bool = True
    caster: Annotated[listening.Address, PlainValidator(listening.parse_address)] | None = None
    caster_logins: File | None = None
    caster_cert_file: File | None = None
    caster_key_file: File | None = None
    caster_clients: Annotated[int, Field(ge=1, le=50_000)] | None = None
    corrections_topic: bool = False
    corrections_msm: Annotated[int, PlainValidator(_msm_kind)] = 4
    corrections_interval_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    max_places: Annotated[int, Field(ge=1, le=2_000)] = 100

    @model_validator(mode="before")
    @classmethod
    def _no_password(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "password" in table:
            raise ValueError("a site file holds no password. Name a file with it in password_file.")
        return table


class _ServedSite(Site):
    serve: Serve = Field(default_factory=Serve)


@dataclass(frozen=True, slots=True)
class SitePlan:
    name: str
    site: Site
    serve: Serve
    file: Path | None


def plan_sites(files: Sequence[Path], site_flags: Mapping[str, Any], serve_flags: Mapping[str, Any]) -> list[SitePlan]:
    """One plan for each site file, or one from the flags alone. Flags that are None were not given."""
    if len(files) > 1 and "name" in site_flags:
        raise InputError('--site names one site. With several site files, put name = "..." in each.')
    given = {key: value for key, value in serve_flags.items() if value is not None}
    sources: Sequence[Path | None] = files or (None,)
    plans = [_plan(file, site_flags, given) for file in sources]
    if name := _repeated(plan.name for plan in plans):
        raise InputError(f'two site files are for the site {name}. Give each its own name = "...".')
    if target := _repeated(path.resolve() for plan in plans for path in plan.site.output.targets.values()):
        raise InputError(
            f"two outputs would go to {target}. Records name no site, so give each its own under [output]."
        )
    _check_corrections(plans, given)
    if "map_credit" in given and not map_of(plans):
        raise InputError("--map-credit needs --map-tiles URL.")
    if map_of(plans) and "map_tiles" in given and shared_setting(plans, "http") is None:
        raise InputError("--map-tiles needs --http [HOST:]PORT.")
    caster = {"caster": shared_setting(plans, "caster")}  # Each site gets a mount point, whichever file asked.
    return [replace(plan, serve=plan.serve.model_copy(update=caster)) for plan in plans]


def _check_corrections(plans: Sequence[SitePlan], flags: Mapping[str, Any]) -> None:
    """A site file may keep settings for a caster that only a flag turns on. A flag that can do nothing is a mistake."""
    if shared_setting(plans, "caster") is None:
        on_topics = any(plan.serve.corrections_topic for plan in plans)
        for key in flags:
            if key in _CASTER_KEYS or (key in _STREAM_KEYS and not on_topics):
                others = " or --corrections-topic" * (key in _STREAM_KEYS)
                raise InputError(f"{flag_of(key.removesuffix('_s'))} needs --caster [HOST:]PORT{others}.")


def shared_setting(plans: Sequence[SitePlan], key: str) -> Any:
    """One that belongs to the process, so that any of its site files may give it."""
    values = {getattr(plan.serve, key) for plan in plans} - {None}
    if len(values) > 1:
        raise InputError(f"the site files differ in {key} under [serve], and a process has only one. Give it once.")
    return next(iter(values), None)


def map_of(plans: Sequence[SitePlan]) -> Background | None:
    """The live page's background, if one is wanted."""
    tiles = shared_setting(plans, "map_tiles")
    return Background(tiles, shared_setting(plans, "map_credit") or "") if tiles else None


def _plan(file: Path | None, site_flags: Mapping[str, Any], serve_flags: Mapping[str, Any]) -> SitePlan:
    site = load(_ServedSite, file, {**site_flags, "serve": serve_flags})
    serve = site.serve
    if serve.broker is None and (serve.username or serve.password_file or serve.ca_file or serve.cert_file):
        raise InputError("the embedded broker has no logins and no TLS. Name the broker that has with --broker.")
    if serve.broker is not None and "broker_port" in serve_flags:
        raise InputError("--broker-port is for the embedded broker. Put the port in --broker mqtt://HOST:PORT.")
    if not serve.record and (flag := next((key for key in _RECORD_KEYS if serve_flags.get(key)), None)):
        raise InputError(f"{flag_of(flag)} needs --record FOLDER.")
    if "." in Path(site.base.name).name and Path(site.base.name).is_file():
        raise InputError(f"--base {site.base.name}: serve takes the base's name in the topics, not a file.")
    checked_name(site.base.name, "receiver")
    # The outputs that are written when a replay ends stay in the file for `replay`.
    site = site.model_copy(update={"output": site.output.only(*LIVE_OUTPUTS)})
    return SitePlan(checked_name(site.name or DEFAULT_SITE, "site"), site, serve, file)


def _repeated(values: Iterable[Hashable]) -> Hashable | None:
    seen = set()
    for value in values:
        if value in seen:
            return value
        seen.add(value)
    return None
