"""How users give each setting that the pipeline may name as a remedy."""

from cognss.settings.overrides import flag_of

# By field of `EstimatorSettings` or `UserSettings`, or of the antennas: the flags, and the place in a site file.
WAYS: dict[str, tuple[tuple[str, ...], str]] = {
    "mode": (("mode",), "mode"),
    "single_epoch": (("single_epoch",), "single_epoch"),
    "cooperation": (("cooperation",), "cooperation"),
    "weighting": (("weighting",), "weighting"),
    "elevation_mask_deg": (("elevation_mask",), "elevation_mask_deg"),
    "systems": (("systems",), "systems"),
    "max_base_age_s": (("max_base_age",), "max_base_age_s"),
    "base_ecef_m": (("base_ecef", "base_llh"), "ecef or llh under [base]"),
    "base_antenna_enu_m": (("base_antenna_height",), "antenna_height_m under [base]"),
    "base_noise_m": (("base_noise",), "noise_m under [base]"),
    "noise_m": (("user_noise",), "noise_m under [users.NAME]"),
    "static": (("static",), "static under [users.NAME]"),
    "surveyed_ecef_m": ((), "ecef or llh under [users.NAME]"),
    "antenna_enu_m": (("user_antenna_height",), "antenna_height_m under [users.NAME]"),
    "antex": (("antex",), "antex"),
    "base_antenna_type": (("base_antenna_type",), "antenna_type under [base]"),
    "antenna_type": (("user_antenna_type",), "antenna_type under [users.NAME]"),
}


def flag_remedy(setting: str) -> str:
    return _remedy(setting, as_flags=True)


def keyword_remedy(setting: str) -> str:
    """For callers of the Python API, whose keywords are named as the flags."""
    return _remedy(setting, as_flags=False)


def _remedy(setting: str, as_flags: bool) -> str:
    names, keys = WAYS.get(setting, ((), setting))
    typed = " or ".join(flag_of(name) if as_flags else name for name in names)
    return f"The setting is {typed}, or {keys} in a site file." if typed else f"The setting is {keys} in a site file."
