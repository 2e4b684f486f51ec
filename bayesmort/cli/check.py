"""`bayesmort check`: say what was read, what was assumed and what is missing."""

from __future__ import annotations

import math
import shlex
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bayesmort.cli.flags import layout_option, option, with_groups
from bayesmort.cli.options import DataOptions
from bayesmort.errors import DataError, DataWarning, OutputError, SpecificationError
from bayesmort.studies.folder import Output

if TYPE_CHECKING:
    from bayesmort.data.mortality import MortalityData

_MOST_LINES = 30


@with_groups
def check(
    options: DataOptions,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A mortality file, or a zip or folder of them.")
    ],
    to: Annotated[Path | None, option("FILE.csv", "Also write the data as a tidy table.")] = None,
    write_layout: Annotated[
        Path | None,
        layout_option("FILE.toml", "Draft the layout of any table, to edit and give to --layout."),
    ] = None,
    kind: Annotated[
        Literal[
            "deaths",
            "members",
            "records",
            "base-table",
            "scale",
            "curve",
            "economy",
            "diagnosis",
            "covariates",
        ]
        | None,
        typer.Option(help="What the table holds, for --write-layout. By default it is guessed."),
    ] = None,
) -> None:
    """Say what was read from a file, what was assumed and what is missing."""
    if write_layout is not None:
        return _draft(options, file, write_layout, kind, to)
    if kind is not None:
        raise SpecificationError("--kind is for --write-layout. Give that a file's name too.")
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
    return None


def _draft(
    options: DataOptions, file: Path, target: Path, kind: str | None, to: Path | None
) -> None:
    from bayesmort.studies.layouts import draft

    if target.suffix.lower() != ".toml" or to is not None:
        raise OutputError(
            f"--write-layout takes a name that ends in .toml, and no --to; not {target}."
        )
    inputs = [file, *options.files]
    output = Output("check", target.parent, [target.name], inputs=inputs, option="--write-layout")
    keywords = options.keywords() | {"exposure": options.layouts.on(options.exposure)}
    found = draft(options.layouts.on(file, main=True), kind, **keywords)
    with output.staged() as folder:
        (folder / target.name).write_text(found.toml, encoding="utf-8")
    how = "as far as they could be read" if found.problem else "as it reads them"
    print(f"Wrote {target}, for --kind {found.kind}. The first rows, {how}:\n\n{found.rows}\n")
    print(
        textwrap.fill(f"Undecided: {found.problem}", 100)
        if found.problem
        else "Nothing is undecided."
    )
    print(f"Edit it where it is wrong, and give it as --layout {target}.")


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
