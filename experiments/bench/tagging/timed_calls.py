"""`timed_calls.py MODULE FUNCTION TEXTS` prints the seconds of passes over the lines, as JSON.

The module may be in the working folder. A function called `tag` is given each line's words.
"""

import importlib
import json
import sys
import time
from pathlib import Path


def seconds(name: str, function: str, path: str) -> dict[str, float]:
    sys.path[0] = ""
    call = getattr(importlib.import_module(name), function)
    times, lines = [], Path(path).read_text("utf-8").splitlines()
    for _ in range(3):
        start = time.perf_counter()
        for line in lines:
            call(line.split() if function == "tag" else line)
        times.append(time.perf_counter() - start)
    return {"first pass": times[0], "later passes": min(times[1:])}


if __name__ == "__main__":
    print(json.dumps(seconds(*sys.argv[1:])))
