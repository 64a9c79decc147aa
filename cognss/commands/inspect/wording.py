"""Facts as lines for a person."""

from collections.abc import Iterator
from datetime import timedelta

from cognss.commands.inspect.facts import Facts

FAULTY_BASE = "at the base, "
_LABEL_WIDTH = 13


def file_text(facts: Facts) -> str:
    packing = f" ({', '.join(facts['packing'])})" if facts["packing"] else ""
    return _table(facts["file"], [("format", facts["format"] + packing), *_rows(facts)])


def site_text(facts: Facts) -> str:
    base, users = facts["base"], facts["users"]
    tables = [_table(f"{base['name']} (the base)", list(_rows(base)))]
    tables += [_table(name, [*_rows(user), *_verdict_rows(user)]) for name, user in users.items()]
    failing = [name for name, user in users.items() if not user["solvable"]]
    names = ", ".join(failing[:10]) + (f" and {len(failing) - 10} more" if len(failing) > 10 else "")
    is_faulty = any(receiver["faults"] for receiver in (base, *users.values()))
    closing = (
        f"Cannot be solved with this base{' as the data are' * is_faulty}: {names}."
        if failing
        else "The base and all users can be solved together."
    )
    return "\n\n".join([*tables, closing])


def band_text(bands: dict[str, list[int]]) -> str:
    return ", ".join(f"{system} {'+'.join(map(str, numbers))}" for system, numbers in bands.items()) or "none"


def _table(title: str, rows: list[tuple[str, str]]) -> str:
    lines = [title, *(f"  {label:{_LABEL_WIDTH}}{text}" for label, text in rows)]
    # Names and header text come from outside, and must not steer the terminal.
    return "\n".join("".join(letter if letter.isprintable() else "?" for letter in line) for line in lines)


def _rows(facts: Facts) -> Iterator[tuple[str, str]]:
    if facts["epochs"] or facts["position_ecef_m"]:
        yield from _station_rows(facts)
    if facts["epochs"]:
        yield from _epoch_rows(facts)
    elif not facts["ephemerides"]:
        yield "epochs", "0"
    if facts["ephemerides"]:
        yield "ephemerides", ", ".join(f"{system} {count}" for system, count in facts["ephemerides"].items())
        yield "", f"{facts['first_ephemeris_gps']} to {facts['last_ephemeris_gps']} GPS time"
    if facts["time_marks"]:
        yield "time marks", "{time_marks}, from {first_time_mark_gps} to {last_time_mark_gps} GPS time".format(**facts)
    if facts["has_ionosphere"]:
        yield "ionosphere", "GPS coefficients"
    if facts["messages"]:
        yield "messages", ", ".join(f"{number} ({count})" for number, count in facts["messages"].items())
    for index, (kind, count) in enumerate(facts["skipped"].items()):
        yield "" if index else "noted", f"{kind}: {count}"
    for warning in facts["warnings"]:
        yield "warning", warning


def _station_rows(facts: Facts) -> Iterator[tuple[str, str]]:
    for key in ("marker", "station_id", "receiver", "antenna"):
        if facts[key] is not None:
            yield key.replace("_", " "), str(facts[key])
    if any(facts["antenna_enu_m"]):
        yield (
            "offset",
            "{:.4f} m east, {:.4f} m north, {:.4f} m up, from marker to antenna".format(*facts["antenna_enu_m"]),
        )
    if not facts["position_ecef_m"]:
        yield "position", "none"
        if facts["measured_llh"]:
            yield "", "{:.5f},{:.5f},{:.0f} by its last codes, to some ten metres".format(*facts["measured_llh"])
        return
    yield "position", "{:.4f},{:.4f},{:.4f} (ECEF, m)".format(*facts["position_ecef_m"])
    yield "", "{:.8f},{:.8f},{:.3f} (latitude, longitude, height)".format(*facts["position_llh"])
    if facts["position_changes"]:
        yield "", f"later changes: {facts['position_changes']}"


def _epoch_rows(facts: Facts) -> Iterator[tuple[str, str]]:
    week = "" if facts["is_dated"] else " of an unknown week"
    duration = timedelta(seconds=round(facts["duration_s"]))
    yield "time", f"{facts['start_gps']} to {facts['end_gps']} GPS time{week} ({duration})"
    yield "epochs", f"{facts['epochs']}" + (f", every {facts['interval_s']:g} s" if facts["interval_s"] else "")
    if facts["gaps"]:
        longest = facts["longest_gaps"][0]
        yield "gaps", f"{facts['gaps']}; the longest is {longest['length_s']:g} s, after {longest['after_gps']}"
    else:
        yield "gaps", "none"
    for system, held in facts["systems"].items():
        count = len(held["satellites"])
        yield system, f"{count} satellite{'s' * (count != 1)}; signals {' '.join(held['signals'])}"
    yield "phase", f"yes; flagged slips: {facts['flagged_slips']}" if facts["has_phase"] else "none"


def _verdict_rows(user: Facts) -> Iterator[tuple[str, str]]:
    if user["baseline_m"] is not None:
        yield "baseline", f"{user['baseline_m']:,.0f} m, by the stated positions"
    if user["solvable"]:
        shared = f"{user['shared_satellites']} satellites, on bands {band_text(user['shared_bands'])}"
        yield "with base", f"{user['epochs_with_base']} epochs, typically {shared}"
        yield "verdict", "can be solved, by " + ("RTK or DGNSS" if user["best_mode"] == "rtk" else "DGNSS only")
    for problem in user["problems"]:
        is_fault = problem in user["faults"] or problem.startswith(FAULTY_BASE)
        yield "verdict", f"{'faulty data' if is_fault else 'cannot be solved'}: {problem}"
    for remark in user["remarks"]:
        yield "", remark
