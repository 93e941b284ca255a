"""crftool's command line, with plain L-BFGS from zero in place of the default optimiser."""

import gc
import os

if __name__ == "__main__":
    # main() sets these before it imports NumPy; the patch must not make start-up slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    from crftool.cli.main import main
    from crftool.training import methods

    assert hasattr(methods, "ascends")
    methods.ascends = lambda *_, **__: False
    main()
