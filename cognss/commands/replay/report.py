"""Tells the report what was replayed, and where the users truly were."""

from pathlib import Path

from cognss.adapters.web.findings import Findings
from cognss.adapters.web.report import Subject
from cognss.commands.replay.job import Job
from cognss.pipeline.signals import SYSTEM_NAMES, SYSTEMS
from cognss.settings.site import Site
from cognss.version import VERSION


def report_subject(site: Site, job: Job) -> Subject:
    """It also has the job collect what only a report needs."""
    title, users = site.name or "Replay", len(job.users)
    job.findings = Findings(users)
    return Subject(title, _facts(site, job), job.base_ecef_m, users, job.truths, job.comparison, job.findings)


def _facts(site: Site, job: Job) -> dict[str, str]:
    manner = [site.mode.upper(), "one epoch at a time" if site.single_epoch else "continuous"]
    manner += ["forwards and backwards"] * (site.passes == "both")
    manner += ["in cooperation" if site.cooperation else "without cooperation"] * (len(job.users) > 1)
    position = ", ".join(f"{part_m:.4f}" for part_m in job.base_ecef_m or ())
    source = "as given" if site.base.marker_ecef_m else "from the base's own data; every result moves with it"
    return {
        "Mode": ", ".join(manner),
        "Systems": ", ".join(SYSTEM_NAMES[SYSTEMS.index(letter)] for letter in site.systems),
        "Weighting": f"{site.weighting}, above {site.elevation_mask_deg:g}°",
        "Base": _names(site.base.files) or "none; a surveyed rover stands in",
        "Base position": f"{position} m ({source})" if position else "unknown",
        "Base noise": "given" if site.base.noise_m else "estimated from the data",
        "Ephemerides": _names(site.nav) or "from the recordings",
        **({"Antenna models": _names(site.antex)} if site.antex else {}),
        "Program": f"cognss {VERSION}",
    }


def _names(paths: list[Path]) -> str:
    """Without folders, since reports are passed around."""
    return ", ".join(path.name for path in paths[:4]) + (f" and {len(paths) - 4} more" if len(paths) > 4 else "")
