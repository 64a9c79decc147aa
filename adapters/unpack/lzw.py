"""Unix `compress` (.Z), a block at a time. The libraries unpack only a whole file at once."""

import numpy as np

from cognss.adapters.unpack.blocks import BLOCK_BYTES, Blocks, CutShort, peek
from cognss.pipeline.arrays import Ints
from cognss.pipeline.compiled import compiled

_CLEAR = 256
_LONGEST_STRING = 2**16
# The decoder's state between calls.
_BIT, _WIDTH, _NEXT_CODE, _PREVIOUS, _IN_GROUP, _FAILED = range(6)


def expand_lzw(blocks: Blocks) -> Blocks:
    head, blocks = peek(blocks, 3)
    if len(head) < 3 or not 9 <= head[2] & 0x1F <= 16 or not head[2] & 0x80:
        raise CutShort("its .Z header is damaged")
    widest = head[2] & 0x1F
    prefixes, suffixes = np.zeros(2**widest, np.uint16), np.zeros(2**widest, np.uint8)
    state = np.array([24, 9, _CLEAR + 1, -1, 0, 0], np.int64)
    packed = b""
    for block in blocks:
        used = min(int(state[_BIT]) // 8, len(packed))
        packed = packed[used:] + block
        state[_BIT] -= 8 * used
        while plain := _expand_some(packed, widest, state, prefixes, suffixes):
            yield plain
        if state[_FAILED]:
            raise CutShort("its compressed data are damaged")


def _expand_some(packed: bytes, widest: int, state: Ints, prefixes: Ints, suffixes: Ints) -> bytes:
    plain = np.empty(BLOCK_BYTES + _LONGEST_STRING, np.uint8)
    return plain[: _decode(np.frombuffer(packed, np.uint8), widest, state, prefixes, suffixes, plain)].tobytes()


@compiled
def _decode(packed: Ints, widest: int, state: Ints, prefixes: Ints, suffixes: Ints, plain: Ints) -> int:
    """Welch (1984). Codes come in groups of eight, and a change of width skips the rest of its group."""
    size = 0
    while size < BLOCK_BYTES and not state[_FAILED] and state[_BIT] + state[_WIDTH] <= 8 * len(packed):
        bit, width, free, previous = state[_BIT], state[_WIDTH], state[_NEXT_CODE], state[_PREVIOUS]
        code = 0
        for byte in range((bit + width - 1) // 8, bit // 8 - 1, -1):
            code = code << 8 | packed[byte]
        code = code >> bit % 8 & (1 << width) - 1
        state[_BIT] += width
        state[_IN_GROUP] = (state[_IN_GROUP] + 1) % 8
        if code > free or (code > _CLEAR and previous < 0):
            state[_FAILED] = 1
        elif code == _CLEAR:
            state[_WIDTH], state[_NEXT_CODE], state[_PREVIOUS] = 9, _CLEAR + 1, -1
        else:
            # The one code that is not yet in the table means the previous string and its own first byte.
            start, link = size, previous if code == free else code
            while link > _CLEAR:
                plain[size], link = suffixes[link], prefixes[link]
                size += 1
            plain[size] = link
            size += 1
            for step in range((size - start) // 2):
                plain[start + step], plain[size - 1 - step] = plain[size - 1 - step], plain[start + step]
            if code == free:
                plain[size] = link
                size += 1
            if previous >= 0 and free < len(prefixes):
                prefixes[free], suffixes[free] = previous, link
                state[_NEXT_CODE] += 1
            state[_PREVIOUS] = code
            if state[_NEXT_CODE] >= 1 << width and width < widest:
                state[_WIDTH] += 1
        if code == _CLEAR or state[_WIDTH] != width:
            state[_BIT] += (8 - state[_IN_GROUP]) % 8 * width
            state[_IN_GROUP] = 0
    return size
