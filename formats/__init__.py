"""Files in and out: lab tables, ground motions, settings and run files. Nothing here knows what a damper is."""
