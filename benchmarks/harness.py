"""Timing a process, and printing a table for the manual."""

import argparse
import os
import subprocess
import time
import warnings

from bayesmort.errors import ConvergenceWarning


def run_timed(command, environment=None):
    """Wall seconds, the peak memory of the largest process in GB, and what `command` printed."""
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed.")
    return time.perf_counter() - started, usage.ru_maxrss / 2**20, printed


def print_table(title, rows):
    """Rows, each a mapping from column to value, as Markdown."""
    print(f"\n## {title}\n")
    for number, row in enumerate(rows):
        for cells in [row, ["---"] * len(row)] * (number == 0) + [row.values()]:
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


def run_parts(description, *parts):
    """Print the table of each function that the command line names, or of all of them."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(named), help=", ".join(named))
    # Short chains seldom reach the ESS of a full fit. The tables say where that matters.
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name in parser.parse_args().parts:
        print_table(named[name].__doc__, named[name]())
