"""What files and streams hold."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from datetime import date as Date

from cognss.adapters.files import InputFile, Kind, files_in
from cognss.adapters.ordering import Item
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.decoder import NO_WEEK
from cognss.adapters.sources import FileReader, read_navigation, usable_among, usable_files
from cognss.adapters.streams import parse_stream
from cognss.adapters.ubx.messages import is_ubx_key
from cognss.commands.inspect.facts import Facts, facts_of
from cognss.commands.inspect.listening import listen
from cognss.pipeline import kinds
from cognss.pipeline.consistency import Consistency
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.receiver_summary import ReceiverSummary
from cognss.settings.site import Site

Reading = Callable[[ReceiverSummary, Date | None, RtcmSite], Iterable[Item]]


def summarized(read: Reading, date: Date | None, site: RtcmSite) -> ReceiverSummary:
    """RTCM with no hint of its week is read as of this week, and marked as undated."""
    summary = ReceiverSummary()
    try:
        return summary.take(read(summary, date, site))
    except InputError as error:
        if NO_WEEK not in str(error):
            raise
    summary = ReceiverSummary(is_dated=False)
    summary.take(read(summary, Date.today(), RtcmSite()))
    del summary.notices.counts[kinds.RTCM_DATES_IN_DOUBT]
    summary.notices.messages[:] = [
        NO_WEEK,
        *(message for message in summary.notices.messages if "--date" not in message),
    ]
    return summary


def checked(items: Iterable[Item], label: str, summary: ReceiverSummary, navigation: Navigation) -> Iterator[Item]:
    """The items with their epochs mended, as a replay would take them. The summary gets the findings."""
    receiver = Consistency(navigation, summary.notices).of("", label)
    summary.faults = receiver.report.faults
    for item in items:
        if not isinstance(item, Epoch):
            navigation.add(item)
            yield item
            continue
        fitted_epochs = receiver.report.fitted_epochs
        yield receiver.check(item)
        if receiver.report.fitted_epochs > fitted_epochs:
            x_m, y_m, z_m, _ = receiver.estimate.tolist()
            summary.measured_ecef_m = x_m, y_m, z_m


def read_orbits(site: Site, notices: Notices) -> tuple[Navigation, RtcmSite]:
    """The site's navigation files, and what they tell RTCM of its week."""
    navigation, rtcm_site = Navigation(), RtcmSite()
    for record in read_navigation(site.nav, notices, date=site.date, site=rtcm_site):
        navigation.add(record)
        rtcm_site.learn(record)
    return navigation, rtcm_site


def describe_files(names: Sequence[str], site: Site, seconds: float, notices: Notices) -> list[Facts]:
    """One entry for each file, also for each in a folder or an archive. Among several, a bad one stops no other."""
    files, described = _files(names, seconds, notices), []
    navigation, rtcm_site = read_orbits(site, notices)
    for file in files:
        try:
            described.append(_describe(file, site.date, deepcopy(rtcm_site), navigation))
        except InputError as error:
            if len(files) == 1:
                raise
            notices.warn(kinds.FILES_SKIPPED, str(error))
    if not described:
        raise InputError("none of these files can be read.")
    return described


def _files(names: Sequence[str], seconds: float, notices: Notices) -> list[InputFile]:
    streams = [parse_stream(name) for name in names]
    paths = [name for name, stream in zip(names, streams, strict=True) if not stream]
    files = usable_files(paths, notices) if paths else []
    for stream in filter(None, streams):
        files += usable_among(files_in(listen(stream, seconds, notices), stream.label), [stream.label], notices)
    return files


def _describe(file: InputFile, date: Date | None, site: RtcmSite, navigation: Navigation) -> Facts:
    def read(summary: ReceiverSummary, date: Date | None, site: RtcmSite) -> Iterable[Item]:
        items = FileReader("", summary.notices, date, site, summary.message_counts).ordered(file)
        return checked(items, file.label, summary, navigation if summary.is_dated else Navigation())

    summary = summarized(read, date, site)
    return {"file": file.label, "format": _format(file, summary), "packing": file.packing, **facts_of(summary)}


def _format(file: InputFile, summary: ReceiverSummary) -> str:
    if file.kind not in (Kind.OBSERVATION, Kind.NAVIGATION):
        return " and ".join(sorted({"UBX" if is_ubx_key(key) else "RTCM 3" for key in summary.message_counts}))
    version = re.search(rb"(?im)^\s*(\d[.\d]*) .*RINEX VERSION", file.head)
    name: str = file.kind.value
    return name.replace(" ", f" {version[1].decode()} ") if version else name
