"""Speed and accuracy, measured. Each module runs alone as `python -m benchmarks.<name>`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As `daq` does. It holds for the peers too.
