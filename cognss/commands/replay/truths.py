"""Where the users truly were, as far as the site's settings tell."""

from functools import cache

from cognss.adapters.truth import Truth, read_tracks
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.notices import InputError
from cognss.settings.site import Site


def read_truths(site: Site) -> dict[str, Truth]:
    truths: dict[str, Truth] = {}
    tracks_in = cache(read_tracks)
    for name, user in site.users.items():
        if user.truth_ecef:
            truths[name] = _at_rest(user.truth_ecef)
        elif user.truth_track:
            tracks = tracks_in(user.truth_track)
            if (track := tracks.get(name) or tracks.get(None)) is None:
                held = ", ".join(sorted(map(repr, tracks))[:5])
                raise InputError(f"{user.truth_track} has no position of {name}. Check its column `user`, with {held}.")
            truths[name] = track
    return truths


def _at_rest(ecef_m: Vector3) -> Truth:
    return lambda time_ns: ecef_m
