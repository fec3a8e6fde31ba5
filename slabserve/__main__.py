"""`python -m slabserve`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # `-m` puts the current directory first, where a user may have an `app` or a `core`.
    if (
        not sys.flags.safe_path
        and Path(sys.path[0]).resolve() != Path(__file__).resolve().parents[1]
    ):
        del sys.path[0]
    from slabserve.cli import main

    sys.exit(main())
