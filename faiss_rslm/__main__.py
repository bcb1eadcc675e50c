"""``python -m faiss_rslm``: the same as the ``faiss-rslm`` command."""

import sys

from faiss_rslm.cli import main

if __name__ == "__main__":
    sys.exit(main())
