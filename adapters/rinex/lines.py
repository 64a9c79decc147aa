"""Blocks of whole lines, with a limit on their length."""

from collections.abc import Iterator

from cognss.adapters.unpack.blocks import Blocks, CutShort
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

MAX_LINE_BYTES = 2**20
MAX_STRAY_BYTES = 2 * 2**20
"""Text with no record in it, the header included."""


class Lines:
    """Iterates over blocks that end in a line break. What follows the last break is then in `rest`."""

    def __init__(self, blocks: Blocks, label: str, notices: Notices) -> None:
        self._blocks, self._label, self._notices = blocks, label, notices
        self.rest = b""
        self.cut_short = False

    def __iter__(self) -> Iterator[bytes]:
        try:
            for block in self._blocks:
                end = block.rfind(b"\n") + 1
                if end:
                    # Handed over in a list, so that this frame does not hold a block for each of a thousand files.
                    whole, self.rest = [self.rest + block[:end]], block[end:]
                    del block
                    yield whole.pop()
                else:
                    self.rest += block
                if len(self.rest) > MAX_LINE_BYTES:
                    raise InputError(
                        f"{self._label} has a line longer than the limit of {MAX_LINE_BYTES:,} bytes. "
                        "It is damaged or no RINEX: convert or download it again."
                    )
        except CutShort as cut:
            self.cut_short = True
            self._notices.warn(kinds.FILES_CUT_SHORT, f"{self._label}: {cut}. What could be unpacked is used.")
        self.rest = self.rest.rstrip(b"\0\x1a")


def too_much_stray_text(label: str, line_number: int) -> InputError:
    return InputError(
        f"{label}, line {line_number}: no record in the last {MAX_STRAY_BYTES // 2**20} MiB, which is the limit. "
        "The file is damaged or no RINEX: convert or download it again."
    )
