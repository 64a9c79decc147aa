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
    monkeypatch.setattr(Estimator, "solve", lambda *given, **named: seen.append(threads()) or solve(*given, **named))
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


@pytest.mark.parametrize(
    ("flag", "key", "value"),
    [
        ("elevation_mask", "elevation_mask_deg", 35),
        ("base_noise", "base_noise_m", (2.0, 0.01)),
        ("user_noise", "user_noise_m", (2.0, 0.01)),
        ("base_antenna_height", "base_antenna_height_m", 1.5),
        ("user_antenna_height", "user_antenna_height_m", 1.5),
    ],
)
def test_a_keyword_may_be_spelled_as_in_a_site_file(sample, flag, key, value):
    plain, by_flag, by_key = (next(cognss.replay(**PAIR, **options)) for options in ({}, {flag: value}, {key: value}))
    assert plain != by_flag == by_key


@pytest.mark.parametrize(
    "name",
    ["elevation_mask", "elevation_mask_deg", "max_base_age_s", "look_ahead_s", "user_noise_m", "base_antenna_enu_m"],
)
def test_a_mistake_names_the_keyword_as_it_was_spelled(sample, name):
    with pytest.raises(cognss.InputError, match=f"^{name}: "):
        cognss.replay("site.toml", **{name: -1})


def test_one_setting_cannot_be_given_in_both_spellings(sample):
    with pytest.raises(TypeError, match="both max_base_age and max_base_age_s"):
        cognss.replay(**PAIR, max_base_age=5, max_base_age_s=6)


def test_the_reference_is_the_base_while_it_is_used(sample):
    solutions = cognss.replay(**PAIR, base_name="mast")
    assert next(solutions).reference == "mast"
    assert set(solutions.to_dataset().reference.values.flat) == {"mast"}
    unsolved = next(cognss.replay(**PAIR, elevation_mask_deg=89))
    assert (unsolved.status, unsolved.reference) == ("none", "")


def test_remedies_name_keywords_here_and_flags_on_the_command_line(replay):
    words = "--base base.obs --user a=open1.obs --nav orbits.nav --mode dgnss"
    assert "--base-ecef or --base-llh" in replay(words).err
    assert "--base-ecef or --base-llh" in replay(words, "--base-llh=8,47,500").err
    with cognss.replay(**PAIR) as solutions:
        next(solutions)
    assert "base_ecef or base_llh" in solutions.warnings[0]
    with pytest.raises(cognss.InputError, match="base_ecef or base_llh"):
        next(cognss.replay(**PAIR, base_llh=(8, 47, 500)))
