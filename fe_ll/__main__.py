import sys

from fe_ll.cli import main

sys.exit(main())
