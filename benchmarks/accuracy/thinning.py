"""A lesser receiver out of a real one, by leaving measurements out. None is changed."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime

from benchmarks.accuracy.rinex_text import BLANK_FIELD, Observations, field


def upper_band_only(file: Observations) -> Observations:
    """The signals near 1.6 GHz: band 1, and BeiDou's B1I, which RINEX calls band 2."""
    kept = {
        system: [kind[1] == "1" or (system, kind[1]) == ("C", "2") for kind in kinds]
        for system, kinds in file.types().items()
    }

    def thinned(name: str, fields: str) -> tuple[str, str]:
        return name, "".join(field(fields, at) if keep else BLANK_FIELD for at, keep in enumerate(kept[name[0]]))

    records = (replace(record, rows=tuple(thinned(*row) for row in record.rows)) for record in file.records)
    return replace(file, records=tuple(records))


def only_when(file: Observations, wanted: Callable[[datetime], bool]) -> Observations:
    return replace(file, records=tuple(record for record in file.records if wanted(record.time)))
