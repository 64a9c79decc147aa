"""Compact RINEX 3.1 as 3.0, which is the newest that our `crx2rnx` reads.

RNXCMP 4.2.0 adds only the picoseconds of RINEX 4.02's epochs, behind a blank on the line of the receiver's clock
offset. We use neither, so that line is emptied.
"""

from contextlib import suppress

from cognss.adapters.unpack.blocks import Blocks, peek

_LONGEST_LINE_BYTES = 2**20
_FLAG, _COUNT = slice(31, 32), slice(32, 35)


def as_compact_3_0(blocks: Blocks) -> Blocks:
    head, blocks = peek(blocks, 4)
    yield from _rewritten(blocks) if head.startswith(b"3.1 ") else blocks


def _rewritten(blocks: Blocks) -> Blocks:
    lines, rest = _Lines(), b""
    for block in blocks:
        *whole, rest = (rest + block).split(b"\n")
        yield b"".join(lines.rewrite(line) + b"\n" for line in whole)
        if len(rest) > _LONGEST_LINE_BYTES:  # The program refuses it.
            yield rest
            rest = b""
    yield rest


class _Lines:
    """Counts its way through the epochs, as the program does."""

    def __init__(self) -> None:
        self._is_first = self._in_header = True
        self._epoch = bytearray(_COUNT.stop)
        self._clock_is_next = False
        self._records_left = 0

    def rewrite(self, line: bytes) -> bytes:
        if self._is_first:
            self._is_first = False
            return b"3.0" + line[3:]
        if self._in_header:
            self._in_header = b"END OF HEADER" not in line
        elif self._clock_is_next:
            self._clock_is_next = False
            return b""
        elif self._records_left and not (line.startswith(b">") and self._epoch[_FLAG] in b"01"):
            self._records_left -= 1
        elif not line.startswith(b"&"):  # That is a comment.
            self._open_epoch(line.rstrip(b"\r"))
        return line

    def _open_epoch(self, line: bytes) -> None:
        """It is written out whole after ">", and else as the letters that changed, with & for a new blank."""
        if line.startswith(b">"):
            self._epoch[:] = b" " * _COUNT.stop
        for place, letter in enumerate(line[: _COUNT.stop].replace(b" ", b"\0").replace(b"&", b" ")):
            self._epoch[place] = letter or self._epoch[place]
        self._clock_is_next, self._records_left = self._epoch[_FLAG] in b"01", 0
        with suppress(ValueError):
            self._records_left = max(int(self._epoch[_COUNT]), 0)
