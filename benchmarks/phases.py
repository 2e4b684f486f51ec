"""Run a module or some code as Python would, and print where it spent the time.

python -m benchmarks.phases -m bayesmort run deaths.csv
"""

import atexit
import json
import runpy
import sys
import threading
import time
from collections import Counter

#: The innermost of these functions on the stack names the phase.
PHASES = {
    "_find_and_load": "imports",
    "_compile_for_args": "compiling or loading kernels",
    "_acquire_compile_lock": "compiling or loading kernels",
    "departure": "sizing the departure",
    "_target": "finding the mode",
    "whitening": "finding the mode",
    "_drawn": "drawing the paths",
    "advance": "sampling",
    "until_converged": "collecting and judging draws",
    "simulate_chunks": "simulating",
    "write_fit": "saving",
    "drawing": "figures",
    "write_report": "the rest of the report",
    "result": "waiting for the holdout",
}


def phase(frame):
    while frame and not (frame.f_code.co_name in PHASES and is_ours(frame)):
        frame = frame.f_back
    return PHASES[frame.f_code.co_name] if frame else "other"


def is_ours(frame):
    return not frame.f_globals.get("__name__", "").startswith(("concurrent", "loky", "rich"))


def leading_frame():
    """That of the oldest thread that is in a known phase. The main one may be only waiting."""
    frames = sys._current_frames()
    del frames[threading.get_ident()]  # That would be a cycle, which keeps every array alive.
    stacks = [frames[x.ident] for x in threading.enumerate() if x.ident in frames]
    return next((frame for frame in stacks if phase(frame) != "other"), None)


def watch(seconds):
    before = time.perf_counter()
    while True:
        time.sleep(0.05)
        now = time.perf_counter()
        seconds[phase(leading_frame())] += now - before
        before = now


if __name__ == "__main__":
    spent, (flag, program) = Counter(), sys.argv[1:3]
    del sys.argv[1:3]
    threading.Thread(target=watch, args=(spent,), daemon=True).start()
    atexit.register(lambda: print(json.dumps(dict(spent.most_common()))))
    if flag == "-m":
        runpy.run_module(program, run_name="__main__")
    else:
        exec(program)
