"""`bayesmort check`: say what was read, what was assumed and what is missing."""

from __future__ import annotations

import math
import shlex
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmort.cli.options import DataOptions, with_data_options
from bayesmort.errors import DataError, DataWarning, OutputError
from bayesmort.studies.folder import Output

if TYPE_CHECKING:
    from bayesmort.data.mortality import MortalityData

_MOST_LINES = 30


@with_data_options
def check(
    options: DataOptions,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A mortality file, or a zip or folder of them.")
    ],
    to: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write the data as a tidy table.")
    ] = None,
) -> None:
    """Say what was read from a file, what was assumed and what is missing."""
    output = None if to is None else _output(to, [file, *options.files])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        data = options.read(file)
    print(_account(data, [str(w.message) for w in caught if w.category is DataWarning]))
    if output is not None:
        from bayesmort._spreadsheet import write_csv

        with output.staged() as folder:
            write_csv(data.to_frame(), folder / output.names[0], float_format="%r")
        print(f"\nWrote {to}.{_reminder(data)}")


def _output(target: Path, inputs: Sequence[Path | None]) -> Output:
    if target.suffix.lower() != ".csv":
        raise OutputError(f"--to writes CSV, so give it a name that ends in .csv, not {target}.")
    for path in filter(None, inputs):
        if path.resolve() in target.resolve().parents:
            raise OutputError(
                f"--to would put a copy of the data among those in {path}. Write it elsewhere."
            )
    return Output("check", target.parent, [target.name], inputs=inputs, option="--to")


def _account(data: MortalityData, cautions: list[str]) -> str:
    from bayesmort.data import summary

    sources = [
        note for note in data.notes if note.startswith(("Deaths:", "Exposures:", "Deaths and"))
    ]
    assumed = [note for note in data.notes if note not in sources and note not in cautions]
    if len(data.causes) > 1 and not data.icd_changes:
        assumed.append("The coding of causes never changed. If it did, give --icd-changes.")
    table = summary.by_cause(data.deaths, data.exposure).to_string(max_rows=_MOST_LINES)
    return "\n\n".join(
        [
            summary.as_text(data.label, data._facts()),
            textwrap.indent(f"{table}\nRates are crude, per 100,000.", "  "),
            _section("Read", sources),
            *([_section("Warnings", cautions)] if cautions else []),
            _section("Assumed", assumed),
            *_shocks(data),
            *_faults(data),
            _section("Missing", summary.missing_cells(data.deaths, data.age_limit)),
        ]
    )


def _faults(data: MortalityData) -> list[str]:
    """What a fit will allow for, or refuse."""
    from bayesmort.data.faults import allowed_for

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # Each warning is also a note.
        try:
            found = list(allowed_for(data).notes[len(data.notes) :])
        except DataError as refusal:
            found = [str(refusal)]
    return [_section("Faults that a fit will meet", found)] if found else []


def _shocks(data: MortalityData) -> list[str]:
    """What the Bayesian models will make of 2020-2022, if the data have those years."""
    from bayesmort.data import pandemic
    from bayesmort.data.years import year_spans

    known = pandemic.seen(data, pandemic.PANDEMIC_YEARS)
    if not known:
        return []
    if not pandemic.pandemic_years(data):
        items = [f"None: death rates were not above their trend in {year_spans(known)}."]
        return [_section("Passing shocks", items)]
    items = [
        f"Bayesian models treat {year_spans(known)} as a shock that fades. Classical ones leave "
        "those years out."
    ]
    items += [
        f"{year}: roughly {deaths:,.0f} deaths beyond the trend of the years before."
        for year, deaths in zip(known, pandemic.rough_excess(data, known).round(-1), strict=True)
        if not math.isnan(deaths)
    ]
    items += [
        f"{c!r} begins with it, and is all excess." for c in pandemic.emergent_causes(data, known)
    ]
    return [_section("Passing shocks", items)]


def _section(title: str, items: list[str]) -> str:
    if len(items) > _MOST_LINES:
        items = [*items[:_MOST_LINES], f"And {len(items) - _MOST_LINES} more."]
    wrapper = textwrap.TextWrapper(
        100, "  - ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([title, *map(wrapper.fill, items or ["Nothing."])])


def _with_sizes(sizes: Mapping[int, float | None]) -> list[str]:
    return [str(year) if size is None else f"{year}={size:g}" for year, size in sizes.items()]


def _reminder(data: MortalityData) -> str:
    """The options that a tidy table has no place for."""
    from bayesmort.data.causes import seem_whole

    shared = set.intersection(*map(set, data.breaks.values()))
    changes = [str(year) for year in sorted(shared)]
    changes += [f"{c}={y}" for c, years in data.breaks.items() for y in years if y not in shared]
    flags = {
        "--icd-changes": changes,
        "--exceptional-years": list(map(str, data.exceptional_years)),
        "--incomplete-years": _with_sizes(data.incomplete_years),
        "--exposure-steps": _with_sizes(data.exposure_steps),
    }
    text = " ".join(
        f"{flag} {shlex.quote(','.join(values))}" for flag, values in flags.items() if values
    )
    if data.every_cause and not seem_whole(data.deaths, data.exposure):
        text = f"{text} --every-cause".strip()
    return f" Read it with {text}" if text else ""
