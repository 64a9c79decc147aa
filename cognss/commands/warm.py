"""What `cognss warm` does: sends a few simulated epochs through every compiled loop."""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from cognss.adapters import georinex_input
from cognss.adapters.console import say
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.simulated_site import SiteWriter
from cognss.adapters.sources import read_receiver
from cognss.adapters.unpack.lzw import expand_lzw
from cognss.commands.shared.first_run import first_run
from cognss.commands.shared.warming import warm_live_site
from cognss.pipeline import code_cache
from cognss.pipeline.bounds import trials
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.simulation import Receiver, Scenario, Simulation

_LETTER_AS_Z = b"\x1f\x9d\x90\x41\x00"
"""What `compress` makes of the letter A."""


def run_warm() -> None:
    began_s = perf_counter()
    with first_run("everything", say):
        _warm_formats()
        _require_a_cache()  # Before the long part.
        warm_live_site(with_corrections=True)
        trials.warm_up()
    _require_a_cache()
    say(f"Ready after {perf_counter() - began_s:.0f} s.")


def _warm_formats() -> None:
    list(expand_lzw(iter([_LETTER_AS_Z])))
    georinex_input.warm_up()
    simulation, encoder = Simulation(Scenario((Receiver("user"),), epochs=2)), RtcmEncoder()
    with TemporaryDirectory() as folder:
        SiteWriter(Path(folder), simulation).write(simulation)
        for epoch in read_receiver("user", [Path(folder, "user.obs")], Notices()):
            if isinstance(epoch, Epoch):
                encoder.encode(epoch)


def _require_a_cache() -> None:
    if code_cache.unsaved:
        raise InputError(
            "no folder for compiled code can be written. "
            "Run this as the owner of the installation, or name a folder in NUMBA_CACHE_DIR."
        )
