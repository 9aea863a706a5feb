"""One short acceleration written in each agency's layout."""

import numpy as np

GAL = np.round(300 * np.sin(np.arange(40) * 0.7), 3)


def _lines(values, form, per_line):
    return (
        "\n".join(
            "".join(format(v, form) for v in values[at : at + per_line]) for at in range(0, len(values), per_line)
        )
        + "\n"
    )


_PEER = "PEER NGA STRONG MOTION DATABASE RECORD\nSomewhere, 90\nACCELERATION TIME SERIES IN UNITS OF G\n"
_IN_G = _lines(GAL / 981, "15.7E", 5)
RECORDS = {
    "peer": _PEER + "NPTS=     40, DT=   .0100 SEC,   0 POLE @ 13.9 HZ\n" + _IN_G,
    "peer, old": _PEER + "40    0.0100    NPTS, DT\n" + _IN_G,
    "csmip": (
        "CORRECTED ACCELEROGRAM\nCHAN  1:  90 DEG\n   40 POINTS OF ACCEL DATA EQUALLY SPACED AT  .010 "
        "SEC.  (UNITS: CM/SEC/SEC)\n"
    )
    + _lines(GAL, "10.5f", 8)
    + "/& END OF DATA\n",
    "cosmos": (
        "Corrected acceleration    (Format v01.20 with 13 text lines)\n 66 Real-header values follow "
        "on 11 lines, Format= (6F13.6)\n"
    )
    + _lines([10.0 if k == 61 else 0.005 for k in range(66)], "13.6f", 6)
    + "   40  acceleration pts, approx 1 secs, units=cm/sec2(04),Format=(8F10.5)\n"
    + _lines(GAL, "10.5f", 8),
    "smc": "2 CORRECTED ACCELEROGRAM\n"
    + "*\n" * 10
    + _lines([{15: 1, 16: 40}.get(k, 0) for k in range(48)], "10d", 8)
    + _lines([100.0] * 50, "15.7E", 5)
    + "| a comment\n"
    + _lines(GAL, "10.5f", 8),
    "esm": "EVENT_NAME: X\nSAMPLING_INTERVAL_S: 0.01\nNDATA: 40\nUNITS: cm/s^2\nDATA_TYPE: ACCELERATION\n"
    + _lines(GAL, "f", 1),
    "knet": (
        "Origin Time 2018\nStation Code A\nSampling Freq(Hz) 100Hz\nDuration Time(s) 0.4\nDir. "
        "N-S\nScale Factor 1(gal)/1000\n"
    )
    + "Memo.\n" * 11
    + _lines(np.round(1000 * GAL).astype(int) + 5000, "9d", 8),
}
