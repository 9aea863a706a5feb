"""What the benchmarks share."""

import time
from contextlib import suppress

import numpy as np
import psutil


def show(title, **figures):
    print(
        f"{title}: "
        + ", ".join(
            f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}" for key, value in figures.items()
        ),
        flush=True,
    )


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def watch_memory(process, every_s=1.0):
    """Until it ends: the resident MiB of a command's processes, a fifth of the way through and near the end."""
    samples = {}
    while process.poll() is None:
        with suppress(psutil.Error):
            root = psutil.Process(process.pid)
            for each in (root, *root.children()):
                role = each.cmdline()[6] if "tlcd_lab._worker" in each.cmdline() else "front end"
                samples.setdefault(role, []).append(each.memory_info().rss / 2**20)
        time.sleep(every_s)
    return {
        role: "{:.1f} to {:.1f} MiB".format(*(np.array(sizes)[[len(sizes) // 5, int(0.95 * len(sizes))]]))
        for role, sizes in samples.items()
    }
