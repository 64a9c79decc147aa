from math import dist

import georinex
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cognss
from cognss.pipeline.estimator import Estimator

PAIR = {"base": "base.obs", "users": {"a": "open1.obs"}, "nav": "orbits.nav"}


def test_every_public_name_resolves():
    assert all(getattr(cognss, name).__name__ == name for name in cognss.__all__)


def test_it_gives_what_the_command_gives(replay):
    rows = replay("site.toml --mode dgnss --elevation-mask 20").rows
    solutions = list(cognss.replay("site.toml", mode="dgnss", elevation_mask=20))
    assert [(s.user, s.status, f"{s.ecef_m[0]:.4f}") for s in solutions] == [
        (r["user"], r["status"], r["x_m"]) for r in rows
    ]


def test_a_dataset_holds_the_same_solutions(sample):
    data = cognss.replay("site.toml", mode="dgnss").to_dataset()
    street = [s for s in cognss.replay("site.toml", mode="dgnss") if s.user == "street2"]
    assert dict(data.sizes) == {"time": 120, "user": 10}
    assert data.time[1] == np.datetime64("2025-06-02T12:00:01")
    assert data.height_m.sel(user="street2").values.tolist() == [s.height_m for s in street]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_datasets_that_georinex_loaded(sample):
    base, user = (
        georinex.load(name, tlim=("2025-06-02T12:00:00", "2025-06-02T12:00:04")) for name in ("base.obs", "open1.obs")
    )
    from_datasets = list(cognss.replay(base=base, users={"a": user}, nav=georinex.load("orbits.nav"), mode="dgnss"))
    assert len(from_datasets) == 5
    for ours, theirs in zip(cognss.replay(**PAIR, mode="dgnss"), from_datasets, strict=False):
        assert dist(ours.ecef_m, theirs.ecef_m) < 1e-3


def test_options_for_one_user(sample):
    plain, raised = (next(cognss.replay(**PAIR, user_options={"a": {"antenna_height_m": h}})) for h in (0, 2))
    assert plain.height_m - raised.height_m == pytest.approx(2, abs=1e-3)


def test_warnings_are_kept_and_not_printed(sample, capfd):
    with cognss.replay(**PAIR) as solutions:
        next(solutions)
    assert any("base" in warning for warning in solutions.warnings)
    assert (list(solutions), capfd.readouterr()) == ([], ("", ""))


def test_blas_has_one_thread_only_while_solving(sample, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, solve = [], Estimator.solve
    monkeypatch.setattr(Estimator, "solve", lambda *arguments: seen.append(threads()) or solve(*arguments))
    next(cognss.replay(**PAIR))
    with threadpool_limits(2):
        before = threads()
        next(cognss.replay(**PAIR))
        assert (seen[-1], threads()) == ({1}, before)


def test_mistakes_are_raised_at_the_call(sample):
    with pytest.raises(cognss.InputError, match="no such file"):
        cognss.replay(**PAIR | {"nav": "missing.nav"})
    with pytest.raises(cognss.InputError, match=r"^base_noise: "):
        cognss.replay(**PAIR, base_noise=(1,))
    with pytest.raises(TypeError, match="no option 'csv'"):
        cognss.replay(**PAIR, csv="out.csv")
