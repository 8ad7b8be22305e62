import sys

from streamcalc.cli.main import main

sys.exit(main())
