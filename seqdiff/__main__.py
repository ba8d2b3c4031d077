from seqdiff.cli import main

raise SystemExit(main())
