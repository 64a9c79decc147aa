"""A site's antenna models, from its ANTEX files and the types that it gives."""

from cognss.adapters.antex import read_antex
from cognss.pipeline import kinds
from cognss.pipeline.calibration.catalogue import antenna_type
from cognss.pipeline.calibration.stage import UNKNOWN_REMEDY, AntennaSettings
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.site import Site


def read_antennas(site: Site, notices: Notices) -> AntennaSettings | None:
    """None without ANTEX. A type that a receiver names may be unknown; one that was typed may not."""
    users = {name: user.antenna_type for name, user in site.users.items() if user.antenna_type}
    given = {"the base": site.base.antenna_type, "the users": site.user_defaults.antenna_type, **users}
    if not site.antex:
        if any(given.values()):
            message = "an antenna type is given, but no ANTEX file, so no model is used."
            notices.warn(kinds.UNKNOWN_ANTENNAS, message, setting="antex")
        return None
    catalogue = read_antex(site.antex)
    for owner, text in given.items():
        if text and not (wanted := antenna_type(text)).is_null and not catalogue.find(wanted):
            lack = catalogue.lacks(wanted) if wanted.name else f"{text!r} names no antenna."
            raise InputError(f"the antenna type of {owner}: {lack} {UNKNOWN_REMEDY}")
    return AntennaSettings(catalogue, site.base.antenna_type, site.user_defaults.antenna_type, users)
