import sys
from pathlib import Path

import tricusp  # noqa: F401  (loads MPI, which must come before DOLFINx)

sys.path.insert(0, str(Path(__file__).parent))  # for mesh_samples
