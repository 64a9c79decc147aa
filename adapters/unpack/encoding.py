"""Long text files as editors and transfers leave them, brought back to ASCII in single bytes, line by line."""

import codecs

from cognss.adapters.text import wide_encoding
from cognss.adapters.unpack.blocks import Blocks, peek, resumed


def narrowed(blocks: Blocks) -> Blocks:
    """No byte-order mark, UTF-8 for wider encodings, and lines that end in LF or CRLF."""
    head, blocks = peek(blocks, 1024)
    if encoding := wide_encoding(head):
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        head, blocks = peek((decoder.decode(block).encode() for block in blocks), 512)
    next(blocks)
    blocks = resumed(head.removeprefix(codecs.BOM_UTF8), blocks)
    if b"\r" in head[:-2] and b"\n" not in head:
        return (block.replace(b"\r", b"\n") for block in blocks)
    lines = head.split(b"\n", 7)[:-1]
    if len(lines) >= 4 and all(bool(line.strip()) == (index % 2 == 0) for index, line in enumerate(lines)):
        return _single_spaced(blocks)
    return blocks


def _single_spaced(blocks: Blocks) -> Blocks:
    """Undo a conversion of CRLF into two line breaks. Blank lines cannot just be ignored: in RINEX 2 they are data."""
    is_spacer = False
    for block in blocks:
        kept = []
        *lines, rest = block.split(b"\n")
        for line in lines:
            if not is_spacer or line.strip():
                kept.append(line + b"\n")
            is_spacer = not is_spacer or bool(line.strip())
        is_spacer = is_spacer and not rest.strip()
        yield b"".join(kept) + rest
