"""All users' parts in one epoch's joint least squares."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records, blank_records, select, whole
from cognss.pipeline.estimator.adjustment import batch as loops
from cognss.pipeline.estimator.adjustment.batch import ALONE, POOLED, USER, Batch
from cognss.pipeline.estimator.adjustment.normals import Normals, summed
from cognss.pipeline.estimator.adjustment.outliers import Phases, weigh_down_worst
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.fleet import Table
from cognss.pipeline.estimator.rows import ERROR_SIZES, ROW
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.parallel import in_parts, map_receivers, parts_of

Result = TypeVar("Result")

_NOBODY = blank_records(0, USER)


class Adjustments:
    """Users are numbered in the order in which they were added. `chosen` is always an array of such numbers.

    Their `rows` are changed in place. `fits` is room that may be used again at the next epoch, which spares a large
    fleet the page faults of fresh memory.
    """

    def __init__(self, rows: Records, fits: Table | None = None) -> None:
        self._fits, self._fits_end = fits or Table(np.empty(0)), 0
        errors, phases = np.empty((0, 2, ERROR_SIZES)), np.empty((0, 4), np.int64)
        self._take(Batch(_NOBODY, rows, errors, phases, self._fits.array))
        self.pool: Pool | None = None

    @classmethod
    def of(cls, all_rows: Sequence[Records], position_weights: Floats, errors: Floats) -> tuple["Adjustments", Ints]:
        """Screened copies of these rows, and the numbers of those that are solvable."""
        adjustments = cls(blank_records(sum(map(len, all_rows)), ROW))
        chosen = adjustments.add_copies(all_rows, 0, position_weights, errors)
        return adjustments, chosen[adjustments.screen(chosen)]

    def __len__(self) -> int:
        return len(self.batch.users)

    def _take(self, batch: Batch) -> None:
        self.batch, self.users = batch, batch.users
        self.phases: Phases[Ints] = Phases(*batch.phases.T)
        self.errors = batch.errors[:, ALONE]
        """Users × ERROR_SIZES: all those between each user and the reference."""

    def rows_of(self, r: int) -> Records:
        start = self.batch.users["start"].item(r)
        return self.batch.rows[start : start + self.batch.users["count"].item(r)]

    def add(self, starts: Ints, counts: Ints, position_weights: Floats, errors: Floats) -> Ints:
        """Users whose rows are in place. They are yet to be screened."""
        old, count = self.batch, len(self) + len(starts)
        users, all_errors = blank_records(count, USER), np.zeros((count, 2, ERROR_SIZES))
        phases, new = np.zeros((count, 4), np.int64), slice(len(self), None)
        if len(self):
            whole(users)[: len(self)], all_errors[: len(self)] = whole(old.users), old.errors
            phases[: len(self)] = old.phases
        users["start"][new], users["count"][new], users["position_weight"][new] = starts, counts, position_weights
        users["trust"][new], all_errors[new, ALONE] = 1.0, errors
        self._take(Batch(users, old.rows, all_errors, phases, old.fits))
        self._lay_out(added := np.arange(count)[new], ALONE)
        return added

    def _lay_out(self, chosen: Ints, kind: int) -> None:
        used, self._fits_end = self._fits_end, loops.lay_out(self.batch, chosen, kind, self._fits_end)
        if self._fits_end > len(self._fits.array):
            self._fits.array = np.empty(self._fits_end * 5 // 4)
            self._fits.array[:used] = self.batch.fits[:used]
            self._take(self.batch._replace(fits=self._fits.array))

    def add_copies(self, all_rows: Sequence[Records], start: int, position_weights: Floats, errors: Floats) -> Ints:
        """The same, for rows that are to be copied in from `start` on."""
        counts = np.array([len(rows) for rows in all_rows], np.int64)
        starts = start + counts.cumsum() - counts
        for rows, at in zip(all_rows, starts.tolist(), strict=True):
            whole(self.batch.rows)[at : at + len(rows)] = whole(rows)
        return self.add(starts, counts, position_weights, errors)

    def keep(self, kept: Bools | Ints) -> None:
        """Forget the others, and number these anew. The pool keeps what all have told it."""
        users, rows, errors, phases, fits = self.batch
        self._take(Batch(select(users, kept), rows, errors[kept], phases[kept], fits))

    def screen(self, chosen: Ints, rule: int = loops.ANY) -> Bools:
        """Adjust each alone, weighing down its outliers. Returns which are solvable."""
        accepted = np.empty(len(chosen), np.bool_)
        in_parts(loops.screen_all, len(chosen), self.batch, chosen, rule, accepted)
        return accepted

    def join(self, pool: Pool, chosen: Ints, places: Ints, own_errors: Floats, trusts: Floats) -> None:
        """By chosen user: its place, the errors between it and that, and its `Trust`."""
        users, self.pool = self.batch.users, pool
        users["place"][chosen], users["trust"][chosen], users["pooled"][chosen] = places, trusts, True
        self.batch.errors[chosen, POOLED] = own_errors
        self._lay_out(chosen, POOLED)
        self._tell_pool(chosen, 1.0, afresh=True)

    def leave(self, chosen: Ints) -> None:
        chosen = self._pooled(chosen)
        self._tell_pool(chosen, -1.0)
        self.batch.users["pooled"][chosen] = False
        self.screen(chosen)

    @contextmanager
    def left_out(self, chosen: Ints) -> Iterator[None]:
        """Of the pool, for a while."""
        self._tell_pool(self._pooled(chosen), -1.0)
        yield
        self._tell_pool(self._pooled(chosen), 1.0)

    def test(self, chosen: Ints) -> Ints:
        """The pool shows errors that the shared ones hide from a user alone. Returns those that are in it."""
        chosen, batch, pool = self._pooled(chosen), self.batch, self.pool

        def test_part(part: tuple[int, Ints]) -> None:
            assert pool
            loops.test_all(batch, part[1], pool.shared[part[0]], pool.information[part[0]])

        self._by_place(test_part, chosen)
        return chosen

    def weigh_down_worst(self, chosen: Ints) -> Bools:
        """After a `test`. Returns which have changed the pool."""
        factors = self.batch.users["pooled_factors"]
        return self._revise(chosen, lambda k, rows: weigh_down_worst(rows, *factors[chosen[k]].tolist()))

    def take_integers(self, chosen: Ints, subsets: Sequence[Ints], integers: Sequence[Floats]) -> Bools:
        """Take some of each one's float ambiguities as known, unless its residuals then speak against them."""

        def take(k: int, rows: Records) -> None:
            known = rows["floating"].nonzero()[0][subsets[k]]
            rows["floating"][known], rows["integer"][known] = False, integers[k]

        return self._revise(chosen, take, loops.NO_NEW_DOUBT)

    def release_integers(self, chosen: Ints) -> None:
        """Leave only a pivot for each phase clock."""

        def release(_: int, rows: Records) -> None:
            known = np.flatnonzero((rows["kind"] == PHASE) & ~rows["floating"])
            released = np.delete(known, np.unique(rows["clock"][known], return_index=True)[1])
            rows["floating"][released], rows["confirmed"], rows["excess_m2"][known] = True, False, 0.0

        self.leave(chosen[~self._revise(chosen, release, loops.NO_NEW_DOUBT)])

    def positions(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Offsets from the linearization points in ECEF, and their covariances, by this epoch and the known integers.

        They are users × 3 and users × 3 × 3. Those that are not `chosen` get theirs without the pool.
        """
        batch, pool = self.batch, self.pool
        offsets_m, covariances_m2 = batch.users["offset_m"].copy(), batch.users["covariance_m2"].copy()

        def locate_part(part: tuple[int, Ints]) -> None:
            assert pool
            shared, members = pool.shared[part[0]], part[1]
            gains = np.zeros((len(members), 3, pool.slots))
            loops.locate_all(batch, members, shared, offsets_m, covariances_m2, gains)
            spread_m2 = (gains.reshape(-1, pool.slots) @ shared.covariance_m2).reshape(gains.shape)
            covariances_m2[members] += spread_m2 @ gains.transpose(0, 2, 1)

        self._by_place(locate_part, self._pooled(chosen))
        return offsets_m, covariances_m2

    def _pooled(self, chosen: Ints) -> Ints:
        pooled: Ints = chosen[self.batch.users["pooled"][chosen]]
        return pooled

    def _revise(self, chosen: Ints, change: Callable[[int, Records], None], rule: int = loops.SOLVABLE) -> Bools:
        """Change each one's rows, and take that back if they then fail the `rule`."""
        all_rows = [self.rows_of(r) for r in chosen.tolist()]
        saved = [whole(rows).copy() for rows in all_rows]
        for k, rows in enumerate(all_rows):
            change(k, rows)
        accepted = self.screen(chosen, rule)
        for k in (~accepted).nonzero()[0].tolist():
            whole(all_rows[k])[:] = saved[k]
        pooled = self._pooled(chosen[accepted])
        self._tell_pool(pooled, -1.0)
        self._tell_pool(pooled, 1.0, afresh=True)
        return accepted

    def _tell_pool(self, chosen: Ints, sign: float, afresh: bool = False) -> None:
        batch, pool = self.batch, self.pool
        if not pool:
            return

        def sum_part(part: tuple[int, Ints]) -> tuple[int, Normals]:
            place, members = part
            lines = int(batch.users["unknowns"][members].sum())
            return place, summed(lambda *sums: loops.enter_all(batch, members, afresh, *sums), pool.slots, lines)

        for place, normals in self._by_place(sum_part, chosen):
            pool.take(normals, place, sign)

    def _by_place(self, work: Callable[[tuple[int, Ints]], Result], chosen: Ints) -> list[Result]:
        """Work on parts that each lie in one place. They depend on the users alone, so that sums round alike."""
        if not len(chosen):
            return []
        places, parts = self.batch.users["place"][chosen], []
        for place in sorted(set(places.tolist())):
            members = chosen[places == place]
            parts += [(place, members[first:last]) for first, last in parts_of(len(members))]
        return map_receivers(work, parts, len(chosen))
