"""What the environment said when the library was imported."""

import os

# Read once, as OpenMP does. A local Dask cluster sets it to 1 in this process for the sake
# of its workers, and never sets it back.
OMP_LIMIT = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
