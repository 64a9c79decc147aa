"""The first release's names and files."""

import csv
import tomllib
from pathlib import Path

FOLDER = Path(__file__).with_name("0.1.0")
SURFACE = tomllib.loads((FOLDER / "surface.toml").read_text("utf-8"))


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))
