"""`python -m se_slam_ros` is `se-slam`."""

import sys

from se_slam_ros.cli import main

sys.exit(main())
