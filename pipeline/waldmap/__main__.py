import sys

from waldmap.cli import main

sys.exit(main())
