"""Time and memory of reading one country out of WHO's raw files, as the files grow.

    python benchmarks/read_who.py [--rows 1250000 2500000 5000000]

The files are simulated: zips in WHO's layout with list 104, in which each country has 25 years of
4,000 codes for each sex. That makes 200,000 rows a country. Each read runs in a new process, and
the time includes importing bayesmort.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from itertools import product
from pathlib import Path

import numpy as np

YEARS = range(1999, 2024)
CODES = [f"{letter}{number:03}" for letter in "ACIJKVWX" for number in range(500)]
ROWS_A_COUNTRY = 2 * len(YEARS) * (len(CODES) + 1)
PARTS = 5
READ = """
import resource, sys, bayesmort
data = bayesmort.read(sys.argv[1], country=1001, sex="female")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(int(data.deaths.sum()), peak * (1 if sys.platform == "darwin" else 1024))
"""


def columns(prefix):
    return ",".join(f"{prefix}{i}" for i in range(1, 27))


def write_files(folder, countries):
    """Write the zips, and return the deaths of one sex in one country."""
    by_age = np.random.default_rng(0).poisson(np.linspace(0.1, 12, 24), (len(CODES), 24))
    by_age = np.vstack([by_age.sum(axis=0), by_age])
    tails = [f"00,01,{row.sum()},{','.join(map(str, row))},0,{row[0]},,,\r\n" for row in by_age]
    header = f"Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,IM_Frmat,{columns('Deaths')},"
    header += "IM_Deaths1,IM_Deaths2,IM_Deaths3,IM_Deaths4\r\n"
    pop = [f"Country,Admin1,SubDiv,Year,Sex,Frmat,{columns('Pop')},Lb\r\n"]
    for part, years in enumerate(np.array_split(YEARS, PARTS)):
        path = folder / f"morticd10_part{part + 1}.zip"
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open(path.stem.capitalize(), "w") as file,
        ):
            file.write(header.encode())
            for country, year, sex in product(range(1001, 1001 + countries), years, (1, 2)):
                rows = zip(["AAA", *CODES], tails, strict=True)
                text = "".join(f"{country},,,{year},104,{code},{sex},{tail}" for code, tail in rows)
                file.write(text.encode())
                pop.append(f"{country},,,{year},{sex},00,48000000{',2000000' * 24},0,\r\n")
    (folder / "pop").write_text("".join(pop), newline="")
    return len(YEARS) * by_age[0].sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[1_250_000, 2_500_000, 5_000_000])
    print("| Rows | Seconds | CPU seconds | Peak memory, MB |\n| --- | --- | --- | --- |")
    for rows in parser.parse_args().rows:
        countries = max(1, round(rows / ROWS_A_COUNTRY))
        with tempfile.TemporaryDirectory() as folder:
            expected = write_files(Path(folder), countries)
            start, before = time.perf_counter(), sum(os.times()[2:4])
            output = subprocess.check_output([sys.executable, "-c", READ, folder], text=True)
            seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - before
        deaths, peak = map(int, output.split())
        if deaths != expected:
            sys.exit(f"Read {deaths:,} deaths, but wrote {expected:,}.")
        print(f"| {countries * ROWS_A_COUNTRY:,} | {seconds:.1f} | {cpu:.1f} | {peak / 1e6:.0f} |")


if __name__ == "__main__":
    main()
