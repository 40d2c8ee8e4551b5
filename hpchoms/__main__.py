"""`python -m hpchoms`."""

from hpchoms.cli import main

raise SystemExit(main())
