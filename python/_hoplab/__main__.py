"""The program `hoplab`, for an interpreter that knows no installed package."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parent.parent))
    import _hoplab

    _hoplab.hoplab()
