from apctl.cli import main

raise SystemExit(main())
