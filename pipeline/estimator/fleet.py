"""Where the stages keep what they remember: tables with a line for each receiver, so that one loop runs over all.

A stage asks for the tables that it needs, and no other stage changes them. A new receiver or track starts at zero.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cognss.pipeline.arrays import Bools, Ints
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.tracks import Tracks

State = TypeVar("State")


class Table:
    """`array` is replaced as the fleet grows, so read it anew each time."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def grow(self, *sizes: int) -> None:
        old = self.array
        self.array = np.zeros((*sizes, *old.shape[len(sizes) :]), old.dtype)
        self.array[tuple(map(slice, old.shape))] = old


class Fleet:
    def __init__(self) -> None:
        self._slots: dict[Hashable, int] = {}
        self._free = [0]
        self._capacity = self._width = 1
        self._tables: list[Table] = []
        self._track_tables: list[Table] = []
        self._lists: list[tuple[list[Any], Callable[[], Any]]] = []
        self._track_counts = self.table(np.int64)
        self._keys = self.track_table(np.int64)
        self.names: list[Hashable] = self.objects(lambda: None)
        """By slot; None for a free one."""

    def table(self, dtype: DTypeLike, *shape: int) -> Table:
        """Slots × `shape`."""
        self._tables.append(Table(np.zeros((self._capacity, *shape), dtype)))
        return self._tables[-1]

    def track_table(self, dtype: DTypeLike) -> Table:
        """Slots × tracks, in the order of the receiver's newest tracks. The items must be whole 8-byte words."""
        self._track_tables.append(Table(np.zeros((self._capacity, self._width), dtype)))
        return self._track_tables[-1]

    def objects(self, make: Callable[[], State]) -> list[State]:
        """By slot, for state whose size varies."""
        self._lists.append(([make() for _ in range(self._capacity)], make))
        return self._lists[-1][0]

    def __len__(self) -> int:
        return len(self._slots)

    def find(self, name: Hashable) -> int | None:
        return self._slots.get(name)

    def admit(self, name: Hashable) -> int:
        if not self._free:
            self._free = list(range(2 * self._capacity - 1, self._capacity - 1, -1))
            self._capacity *= 2
            for table in self._tables + self._track_tables:
                table.grow(self._capacity)
            for states, make in self._lists:
                states.extend(make() for _ in self._free)
        slot = self._slots[name] = self._free.pop()
        self.names[slot] = name
        return slot

    def dismiss(self, name: Hashable) -> None:
        if (slot := self._slots.pop(name, None)) is not None:
            for table in self._tables + self._track_tables:
                table.array[slot : slot + 1].view(np.uint8).fill(0)
            for states, make in self._lists:
                states[slot] = make()
            self._free.append(slot)

    def keys(self, slot: int) -> Ints:
        """Those of the receiver's newest tracks."""
        keys: Ints = self._keys.array[slot, : self._track_counts.array[slot]]
        return keys

    def align(self, tracks: Tracks) -> None:
        """Put what is remembered of each track in the order of this epoch's tracks."""
        while (matched := _match(tracks, self._keys.array, self._track_counts.array))[0] > self._width:
            self._width = matched[0] + 8
            for table in self._track_tables:
                table.grow(self._capacity, self._width)
        if matched[0]:
            for table in self._track_tables[1:]:
                words = table.array.view(np.int64).reshape(self._capacity, self._width, -1)
                _reorder(tracks, matched[1], matched[2], words)


@compiled
def _match(tracks: Tracks, keys: Ints, counts: Ints) -> tuple[int, Bools, Ints]:
    """The most tracks of any receiver whose tracks changed; which those are; and each track's last place, or -1.

    Takes the new keys in, unless they do not fit.
    """
    records, receivers = tracks
    changed, previous, most = np.zeros(len(receivers), np.bool_), np.full(len(records), -1), 0
    for r in range(len(receivers)):
        slot, start, end, cursor = receivers[r].slot, receivers[r].start, receivers[r].end, 0
        changed[r] = end - start != counts[slot]
        for t in range(start, end):
            while cursor < counts[slot] and keys[slot, cursor] < records[t].key:
                cursor += 1
            if cursor < counts[slot] and keys[slot, cursor] == records[t].key:
                previous[t] = cursor
            changed[r] |= previous[t] != t - start
        most = max(most, (end - start) * changed[r])
    for r in range(len(receivers) if most <= keys.shape[1] else 0):
        slot, start, end = receivers[r].slot, receivers[r].start, receivers[r].end
        counts[slot] = end - start
        for t in range(start, end):
            keys[slot, t - start] = records[t].key
    return most, changed, previous


@compiled
def _reorder(tracks: Tracks, changed: Bools, previous: Ints, words: Ints) -> None:
    for r in range(len(changed)):
        if changed[r]:
            receiver = tracks.receivers[r]
            old = words[receiver.slot].copy()
            for t in range(receiver.start, receiver.end):
                for word in range(words.shape[2]):
                    words[receiver.slot, t - receiver.start, word] = old[previous[t], word] if previous[t] >= 0 else 0
