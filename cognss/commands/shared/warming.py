"""Compiles, or loads from the cache, what a live site needs."""

from cognss.adapters.caster import dispatch
from cognss.adapters.raw import decoder
from cognss.adapters.sinks import number_text
from cognss.pipeline.calibration import model
from cognss.pipeline.estimator import warm_up


def warm_live_site(with_corrections: bool) -> None:
    decoder.warm_up()
    warm_up()
    model.warm_up()
    number_text.warm_up()
    if with_corrections:
        dispatch.warm_up()
