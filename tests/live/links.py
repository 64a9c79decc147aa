"""A site's epochs sent over links with delays, on a simulated clock."""

from dataclasses import replace

from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.synchronizer import Synchronizer

POLL_S = 0.01


def deliver(arrivals, synchronizer, linger_s=1.0):
    """Play (wall time, epoch) pairs. Returns (wall time, group) pairs."""
    end_s = max(at_s for at_s, _ in arrivals) + linger_s
    polls = [(step * POLL_S + 0.0005, None) for step in range(int(end_s / POLL_S))]
    out = []
    for now_s, item in sorted([*arrivals, *polls], key=lambda pair: pair[0]):
        out += [(now_s, group) for group in (synchronizer.push(item, now_s) if item else synchronizer.poll(now_s))]
    return out


def over_links(site, delays_s):
    """The site as a service that waits for nobody would solve it. `delays_s` is by receiver."""
    epochs = {id(epoch): epoch for network in site.networks for epoch in (network.base, *network.users) if epoch}
    first_ns = min(epoch.time_ns for epoch in epochs.values())
    arrivals = [
        (round((e.time_ns - first_ns) / SECOND_NS, 1) + delays_s.get(e.receiver, 0), e) for e in epochs.values()
    ]
    groups = deliver(arrivals, Synchronizer("base", Notices(), hurry=True))
    return replace(site, networks=[group for _, group in groups])
