"""`cognss serve`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cognss.adapters.cluster import cluster_address
from cognss.cli._broker_options import CaFile, CertFile, KeyFile, PasswordFile, Username
from cognss.cli._options import SiteFlags, text_flag, with_site_flags


@with_site_flags
def serve(
    site_files: Annotated[
        list[Path] | None, Argument(metavar="[SITE.toml ...]", help="One for each site; flags win over them all.")
    ] = None,
    broker: Annotated[str | None, text_flag("URL", "mqtt://HOST:PORT or mqtts://...; else an embedded one.")] = None,
    site: Annotated[str | None, text_flag("NAME", "The site's name in the topics. Default: default.")] = None,
    base: Annotated[str | None, text_flag("RECEIVER", "The base's name in the topics. Default: base.")] = None,
    nav: Annotated[list[str] | None, text_flag("FILE", "Ephemerides, if no receiver sends them. May repeat.")] = None,
    date: Annotated[str | None, text_flag("YYYY-MM-DD", "When a recording that is played to us begins.")] = None,
    http: Annotated[str | None, text_flag("[HOST:]PORT", "Serve the live page, metrics and health check.")] = None,
    map_tiles: Annotated[
        str | None, text_flag("URL", "A map behind the live page's plan, from .../{z}/{x}/{y}.png. Default: none.")
    ] = None,
    map_credit: Annotated[str | None, text_flag("TEXT", "The attribution that the map's provider asks for.")] = None,
    nmea_tcp: Annotated[
        list[str] | None,
        text_flag("[USER=][HOST:]PORT", "A user's NMEA over TCP; without USER, the first of a port each. May repeat."),
    ] = None,
    nmea_topic: Annotated[
        bool | None, Option("--nmea-topic/--no-nmea-topic", help="Publish NMEA as well as JSON. Default on.")
    ] = None,
    record: Annotated[str | None, text_flag("FOLDER", "Save the raw streams, with a site file to replay.")] = None,
    record_compress: Annotated[
        bool | None, Option("--record-compress/--no-record-compress", help="Gzip finished recordings. Default off.")
    ] = None,
    record_days: Annotated[str | None, text_flag("N", "Delete recordings older than N days. Default: never.")] = None,
    state: Annotated[str | None, text_flag("FOLDER", "For what a restart needs. Default cognss-state.")] = None,
    keep_state: Annotated[
        bool | None, Option("--keep-state/--no-keep-state", help="Read and write the state file. Default on.")
    ] = None,
    deadline: Annotated[str | None, text_flag("SECONDS", "Wait so long for slow links. Default: no waiting.")] = None,
    idle: Annotated[str | None, text_flag("SECONDS", "Forget a user that is silent so long. Default 60.")] = None,
    max_lag: Annotated[str | None, text_flag("SECONDS", "Drop epochs that wait so long unsolved. Default 5.")] = None,
    max_receivers: Annotated[str | None, text_flag("N", "Refuse more than this in a site. Default 5000.")] = None,
    qos: Annotated[str | None, text_flag("0|1", "MQTT's quality of service for solutions. Default 0.")] = None,
    broker_port: Annotated[str | None, text_flag("PORT", "Of the embedded broker. Default 1883; 0 picks one.")] = None,
    caster: Annotated[str | None, text_flag("[HOST:]PORT", "Serve corrections over NTRIP, at /SITE.")] = None,
    caster_logins: Annotated[str | None, text_flag("FILE", "Lines of NAME:PASSWORD. Needed off loopback.")] = None,
    caster_cert_file: Annotated[str | None, text_flag("FILE", "The caster's certificate, for TLS.")] = None,
    caster_key_file: Annotated[str | None, text_flag("FILE", "The key of --caster-cert-file.")] = None,
    caster_clients: Annotated[str | None, text_flag("N", "Refuse more caster clients. Default 2000.")] = None,
    corrections_topic: Annotated[
        bool | None,
        Option("--corrections-topic/--no-corrections-topic", help="Publish corrections for each user. Default off."),
    ] = None,
    corrections_msm: Annotated[str | None, text_flag("4|7", "Send corrections as MSM4 (the default) or MSM7.")] = None,
    corrections_interval: Annotated[
        str | None, text_flag("SECONDS", "Thin the corrections to one epoch in so long. Default: send all.")
    ] = None,
    max_places: Annotated[str | None, text_flag("N", "The most virtual bases in a site. Default 100.")] = None,
    cluster: Annotated[
        str | None, text_flag("local|ADDRESS", "Spread the sites over this machine's cores or a Dask cluster.")
    ] = None,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
    *,
    flags: SiteFlags,
) -> None:
    """Solve live streams from an MQTT broker.

    Receivers publish to cognss/SITE/RECEIVER/raw or .../rtcm, and positions come out on cognss/SITE/USER/solution
    and cognss/SITE/USER/nmea. Runs until Ctrl-C or SIGTERM; SIGHUP reloads the site files. For example:

    \b
      cognss serve --site farm --http 8080 --caster 2101
      cognss serve north.toml south.toml --broker mqtts://broker.example --username cognss
    """
    from cognss.settings.overrides import merged, nested
    from cognss.settings.serve import plan_sites

    own = nested({"name": site, "nav": nav or None, "date": date}) | ({} if base is None else {"base": {"name": base}})
    serve_flags = {
        "broker": broker, "broker_port": broker_port, "username": username, "password_file": password_file,
        "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file, "http": http, "qos": qos,
        "nmea_tcp": nmea_tcp or None, "nmea_topic": nmea_topic, "record": record, "deadline_s": deadline,
        "idle_s": idle, "max_lag_s": max_lag, "max_receivers": max_receivers,
        "record_compress": record_compress, "record_days": record_days, "state": state, "keep_state": keep_state,
        "caster": caster, "caster_logins": caster_logins, "caster_cert_file": caster_cert_file,
        "caster_key_file": caster_key_file, "caster_clients": caster_clients, "corrections_topic": corrections_topic,
        "corrections_msm": corrections_msm, "corrections_interval_s": corrections_interval, "max_places": max_places,
        "map_tiles": map_tiles, "map_credit": map_credit,
    }  # fmt: skip
    read_plans = partial(plan_sites, site_files or [], merged(flags.overrides(), own), serve_flags)
    plans = read_plans()
    if cluster is not None:
        address = cluster_address(cluster)

        from cognss.commands.serve.cluster.command import run_on_cluster

        run_on_cluster(plans, read_plans, address)
        return

    from cognss.commands.serve.service import run_service

    run_service(plans, read_plans)
