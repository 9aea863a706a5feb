"""The entry to the processes of a test. It is here so that they import our packages as the front end does."""

import sys

from tlcd_lab._packages import own_module

own_module(sys.argv[1]).main(*sys.argv[2:])
