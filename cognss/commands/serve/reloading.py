"""Which settings a running site can take over, and which wait for a restart."""

from collections.abc import Callable
from dataclasses import replace

from cognss.adapters.service_log import LoggedNotices
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError
from cognss.settings.serve import Serve, SitePlan

RELOADED = frozenset(("idle_s", "max_lag_s", "qos", "nmea_topic", "record", "record_compress", "record_days"))
"""Under [serve]. The others belong to connections and ports that users would lose. All other tables are reloaded."""

ReadPlans = Callable[[], list[SitePlan]]
"""Reads the site files, and lays the flags over them."""


def reread(read_plans: ReadPlans, notices: LoggedNotices) -> list[SitePlan]:
    """Empty if any file is unusable, since they are checked against each other."""
    try:
        return read_plans()
    except (InputError, OSError) as error:
        refuse_reload(notices, str(error))
        return []


def refuse_reload(notices: LoggedNotices, why: str) -> None:
    notices.insist(kinds.RELOADS_REFUSED, f"the old settings stay in force: {why}")


def reloadable(old: SitePlan, new: SitePlan) -> tuple[SitePlan, list[str]]:
    """The new plan with the old values of what cannot change, and the keys of those that it would have changed."""
    kept = {key: getattr(old.serve, key) for key in Serve.model_fields.keys() - RELOADED}
    waiting = [f"{key} under [serve]" for key in sorted(kept) if getattr(new.serve, key) != kept[key]]
    old_site, site = old.site, new.site
    for key, before, now in (
        ("name", old.name, new.name),
        ("date", old_site.date, site.date),
        ("name under [base]", old_site.base.name, site.base.name),
        ("crs under [output]", old_site.output.crs, site.output.crs),
    ):
        waiting += [key] * (before != now)
    base = site.base.model_copy(update={"name": old_site.base.name})
    output = site.output.model_copy(update={"crs": old_site.output.crs})
    site = site.model_copy(update={"name": old_site.name, "date": old_site.date, "base": base, "output": output})
    serve = old.serve.model_copy(update={key: getattr(new.serve, key) for key in RELOADED})
    return replace(old, site=site, serve=serve), waiting
