"""crftool's command line, in which `-a lbfgs` is the default and also minimises `-a CRF-L1`."""

import gc
import os

if __name__ == "__main__":
    # main() sets these before it imports NumPy; the patch must not make start-up slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    from crftool.cli.main import main
    from crftool.training.trainers import ALGORITHMS

    ALGORITHMS["auto"] = ALGORITHMS["crf-l1"] = ALGORITHMS["lbfgs"]
    main()
