"""A live site's `--record`."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from cognss.adapters.recordings.recorder import Recorder
from cognss.adapters.recordings.tidying import Keeping
from cognss.adapters.rtcm.encoder import encode_ephemeris
from cognss.pipeline.ephemeris import Ephemeris
from cognss.pipeline.notices import Notices
from cognss.settings.recorded_site import recorded_site_text
from cognss.settings.serve import SitePlan

KNOWN_EPHEMERIDES = "known ephemerides#"
"""The stream that holds them. No receiver can have this name."""


def open_recorder(plan: SitePlan, notices: Notices) -> Recorder | None:
    serve = plan.serve
    if serve.record is None:
        return None
    site_text = partial(recorded_site_text, plan.name, plan.site)
    return Recorder(serve.record, plan.name, site_text, notices, Keeping(serve.record_compress, serve.record_days))


def is_recorded_alike(one: SitePlan, other: SitePlan) -> bool:
    """If not, a new folder must begin, since a folder's site file holds the settings in force."""

    def recorded(plan: SitePlan) -> tuple[object, ...]:
        serve, site = plan.serve, plan.site
        types = {name: user.antenna_type for name, user in site.users.items() if user.antenna_type}
        antennas = site.antex, site.base.antenna_type, site.user_defaults.antenna_type, types
        return serve.record, serve.record_compress, serve.record_days, site.estimator_settings(), site.nav, antennas

    return recorded(one) == recorded(other)


def record_ephemerides(recorder: Recorder, ephemerides: Sequence[Ephemeris]) -> None:
    """Those that came before the folder began, so that it can be replayed from its first epoch."""
    for ephemeris in ephemerides:
        with suppress(ValueError):  # The estimator has refused and counted such a one.
            recorder.add(KNOWN_EPHEMERIDES, encode_ephemeris(ephemeris, ephemeris.toe_ns))
            recorder.saw(KNOWN_EPHEMERIDES, ephemeris)
