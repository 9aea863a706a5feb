"""NI-DAQmx devices, through the `nidaqmx` package."""
