"""Count the vector instructions in the machine code of the hot kernels."""

import argparse
import os
import re
import tempfile

from benchmarks.tables import show

# Packed arithmetic on x86-64, and on arm64.
PACKED = re.compile(
    r"^\s*v?(?:fn?m(?:add|sub)\d*|mul|add|div)p[sd]\s|^\s*f(?:mla|mul|add).*\.[24][sd]", re.M
)
SCALAR = re.compile(
    r"^\s*v?(?:fn?m(?:add|sub)\d*|mul|add|div)s[sd]\s|^\s*f(?:madd|mul|add)\s+[sd]\d", re.M
)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty  # numba cannot show code that it loaded from a cache
        from core.inference.compiled import product
        from core.inference.model import columns, units
        from core.inference.sampling.exploring.line_search import search_lines
        from core.inference.sampling.sweep import advance
        from core.inference.variational import sweep
        from core.inference.warming import warm_up

        warm_up()
    rows = []
    for hot in (
        units.describe, units.rescale, columns.moments, columns.combine, product.multiply,
        sweep.sweep, sweep.tighten, search_lines, advance,
    ):  # fmt: skip
        code = "\n".join(hot.inspect_asm().values())  # type: ignore[attr-defined]
        widest = next((name for name in ("zmm", "ymm", "xmm") if name in code), "")
        rows.append([hot.__name__, len(PACKED.findall(code)), len(SCALAR.findall(code)), widest])
    show("Arithmetic instructions", ["Kernel", "Vector", "Scalar", "Widest register"], rows)


if __name__ == "__main__":
    main()
