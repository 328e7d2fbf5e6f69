"""``python -m otslra`` is the ``otslra`` command."""

import sys

from otslra.cli._main import main

if __name__ == "__main__":
    sys.exit(main())
