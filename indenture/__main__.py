import sys

from indenture.cli import main

sys.exit(main())
