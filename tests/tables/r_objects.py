"""R's vectors with attributes, as saveRDS writes them, which the library cannot."""

import numpy as np


def r_words(*numbers):
    return np.array(numbers, ">i4").tobytes()


def _chars(text):
    return r_words(9, -1) if text is None else r_words(0x8009, len(text.encode())) + text.encode()


def r_vector(cells, **attributes):
    """Of text, whole numbers, doubles, or other vectors. None is NA, or among vectors NULL."""
    kinds = set(map(type, cells))
    if bytes in kinds:
        kind, body = 19, b"".join(it or r_words(254) for it in cells)
    elif str in kinds:
        kind, body = 16, b"".join(map(_chars, cells))
    elif float in kinds:
        kind, body = 14, np.array(cells, ">f8").tobytes()
    else:
        kind, body = 13, r_words(*(-(2**31) if it is None else it for it in cells))
    for name, value in attributes.items():
        body += r_words(0x402, 1) + _chars(name.rstrip("_"))
        body += value if isinstance(value, bytes) else r_vector(value)
    flags = 0x200 * bool(attributes) + 0x100 * ("class_" in attributes)
    return r_words(kind + flags, len(cells)) + body + r_words(254) * bool(attributes)


def r_frame(row_names=(None, -6), **columns):
    attributes = {"names": list(columns), "class_": ["data.frame"], "row.names": row_names}
    return b"X\n" + r_words(2, 0x40300, 0x20300) + r_vector(list(columns.values()), **attributes)


def r_workspace(**objects):
    cells = (r_words(0x402, 1) + _chars(name) + it for name, it in objects.items())
    return b"RDX2\nX\n" + r_words(2, 0x40300, 0x20300) + b"".join(cells) + r_words(254)
