"""The entry to the processes of a test. It is here so that they import our packages as the front end does."""

import atexit
import gc
import sys

from tlcd_lab._packages import own_module

gc.set_threshold(50_000)  # Imports make many objects and no garbage.
atexit.register(gc.freeze)  # Or Python searches them all for garbage as it leaves.
own_module(sys.argv[1]).main(*sys.argv[2:])
