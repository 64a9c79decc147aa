"""Whether an epoch's records agree with a list of observation types whose count the header gives wrongly."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

from cognss.adapters.rinex.fields import FIELD_WIDTH, VALUE_WIDTH, opens_epoch
from cognss.adapters.rinex.header import ObservationHeader

_FIELDS_PER_LINE, _SATELLITES_PER_LINE = 5, 12
"""Of RINEX 2."""
_SHORTEST_CODE_M, _HIGHEST_STRENGTH = 1e7, 1e3


def miscounts(header: ObservationHeader) -> dict[str, str]:
    """By system letter, or "" in RINEX 2: what is wrong, in words."""
    return {
        system: f"announces {declared} observation types and lists {len(types)}" + f" for {system}" * bool(system)
        for system, types in header.types.items()
        if len(types) != (declared := header.declared_types.get(system, 0))
    }


def records_agree(header: ObservationHeader, system: str, lines: list[bytes]) -> bool:
    """`lines` begin with an epoch. No record may have more fields, and codes and strengths must be where listed."""
    types, is_old = header.types[system], header.version < 3
    body = list(takewhile(lambda line: not opens_epoch(line, is_old), lines[1:]))
    if is_old:
        count, lines_each = int(lines[0][29:32]), -(-len(types) // _FIELDS_PER_LINE)
        body, is_whole = body[(count - 1) // _SATELLITES_PER_LINE :], len(body) < len(lines) - 1
        if is_whole and len(body) != count * lines_each:
            return False
        width = _FIELDS_PER_LINE * FIELD_WIDTH
        padded = [line.ljust(width) for line in body[: count * lines_each]]
        records = [b"".join(padded[at : at + lines_each]) for at in range(0, len(padded), lines_each)]
    else:
        records = [line[3:] for line in body if line[:1] == system.encode()]
    if any(len(record.rstrip()) > len(types) * FIELD_WIDTH for record in records):
        return False
    verdicts = [verdict for record in records for verdict in _fields_fit(record, types)]
    return 10 * verdicts.count(False) <= len(verdicts) // max(len(types) // 4, 1)


def _fields_fit(record: bytes, types: list[str]) -> Iterator[bool]:
    for column, name in enumerate(types):
        with suppress(ValueError):  # Blank, or damaged, which the scan reports.
            value = float(record[column * FIELD_WIDTH :][:VALUE_WIDTH])
            if value and name[0] in "CPS":
                yield value > _SHORTEST_CODE_M if name[0] != "S" else 0 < value < _HIGHEST_STRENGTH
