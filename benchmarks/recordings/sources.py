"""Where each file is published, and how ours is made from that."""

import csv
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from benchmarks.recordings.folders import LISTS


@dataclass(frozen=True)
class Source:
    file: str
    """Within the folder of recordings."""
    repository: str
    commit: str
    path: str
    """Within the repository."""
    steps: tuple[str, ...]
    """From the published file to ours: see `recipes`. A file whose step is `ours` has no publisher."""
    sha256: str
    """See `checks.checksum`."""
    converter: str = ""
    """The version of convbin whose output has that checksum."""

    @property
    def is_ours(self) -> bool:
        return self.steps == ("ours",)

    def url(self, server: str) -> str:
        """On GitHub this form leads to the content even of a file in Git LFS."""
        return f"{server.rstrip('/')}/{self.repository}/raw/{self.commit}/{quote(self.path)}"


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_sources() -> list[Source]:
    commits = {"": ""} | {row["repository"]: row["commit"] for row in read_rows(LISTS / "publishers.csv")}
    return [
        Source(
            file=row["file"],
            repository=row["repository"],
            commit=commits[row["repository"]],
            path=row["path"],
            steps=tuple(row["steps"].split()),
            sha256=row["sha256"],
            converter=row["converter"],
        )
        for row in read_rows(LISTS / "sources.csv")
    ]
