"""The public interface as plain data. `released.json` is what this gave at each release."""

import dataclasses
import inspect
import warnings

import typer.main

import bayesmort as bm
from bayesmort.cli.main import application

#: The manual shows how to read these, and no way to make one, so only their members are promised.
_RESULTS = {"actuarial.Valuation"}


def _arguments(function):
    """Each argument, with `=` if it is optional, and `*` before it if it must be named."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ""
    return " ".join(
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and not p.name.startswith("_")
    )


def _members(label, kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in sorted({*dir(kind), *fields}):
        if not name.startswith("_") and not hasattr(Exception, name) and not hasattr(tuple, name):
            member = getattr(kind, name, None)
            yield f"{label}.{name}", _arguments(member) if inspect.isroutine(member) else ""


def interface():
    """Every public function, class, member, flag, prior and graph name."""
    found = {}
    for module in (
        bm,
        bm.actuarial,
        bm.baselines,
        bm.cointegration,
        bm.datasets,
        bm.plots,
        bm.studies,
    ):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__.split('.')[-1]}.{name}"
            found[label] = _arguments(item) if callable(item) and label not in _RESULTS else ""
            if inspect.isclass(item):
                found.update(_members(label, item))
    for name, command in typer.main.get_command(application()).commands.items():
        for option in command.params:
            found.update(
                {f"command {name} {x}": "" for x in (*option.opts, *option.secondary_opts)}
            )
    data = bm.datasets.example_population().select(years=(1990, 2009), ages=(60, None))
    data = data.select(causes=["cancer", "circulatory"]).replace(exceptional_years=[1995])
    for model in (bm.VECM(var_order=2), bm.LeeCarter(), bm.CauseLogit(), bm.HeligmanPollard()):
        found.update({f"prior {model.name} {name}": "" for name in model.default_priors()})
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(data, seed=1, draws=8, tune=20, chains=1)
        found.update(_members(f"fit {model.name}", type(fit)))
        found.update(
            {f"posterior {model.name} {k}": " ".join(v.dims) for k, v in fit.posterior.items()}
        )
        for collapsed in (True, False):
            names = model.build(data, collapsed=collapsed).named_vars
            label = f"{'collapsed' if collapsed else 'textbook'} {model.name}"
            found.update({f"{label} {k}": "" for k in names if not k.endswith("dynamics")})
    return found
