"""Lists the package's public names, arguments, attributes and flags."""

import inspect

import typer.main

import bayescap as bc
from bayescap.cli import app


def arguments(function):
    """Each argument as text such as "*seed=None", where one star marks a keyword-only argument."""
    return [
        {one.KEYWORD_ONLY: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        + one.name
        + ("" if one.default is one.empty else f"={one.default!r}")
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    ]


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def signatures():
    """The arguments of everything that can be reached from `bayescap` by name; None for what users do not call."""
    made_by_the_package = {
        "Analysis",
        "CaptureData",
        "Comparison",
        "Contrast",
        "JollySeber",
        "MLFit",
        "Posterior",
        "Study",
    }
    found = {}
    for name in bc.__all__:
        thing = getattr(bc, name)
        if inspect.ismodule(thing):
            members = {member: getattr(thing, member) for member in thing.__all__}
            found |= {f"{name}.{key}": arguments(one) if callable(one) else None for key, one in members.items()}
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            found[name] = arguments(thing) if thing is bc.BayescapWarning else None
        else:
            found[name] = None if name in made_by_the_package else arguments(thing)
            for member in public(thing) if inspect.isclass(thing) else ():
                one = getattr(thing, member)
                found[f"{name}.{member}"] = arguments(one) if callable(one) else None
    return found


def results():
    """One of each kind of object that users are handed."""
    hares, beetles = bc.datasets.load("hares"), bc.datasets.load("beetles")
    ml, post = bc.fit_ml(hares, "Mh"), bc.fit(hares, seed=1)
    lists = bc.simulate("lists", N=500, p=[0.3] * 3, seed=1)
    return {
        "data": hares,
        "ml": ml,
        "posterior": post,
        "analysis": bc.analyse(hares, bayesian=False),
        "comparison": bc.compare([ml]),
        "ml average": bc.compare([ml]).average(),
        "posterior average": bc.compare([post]).average(),
        "contrast": post.total(),
        "model": ml.model,
        "open model": bc.RobustDesign(),
        "list model": bc.LogLinear(),
        "loo": post.loo(),
        "check": post.predictive_check(),
        "sensitivity": post.prior_sensitivity({}),
        "goodness": ml.goodness_of_fit(),
        "open goodness": bc.cjs_tests(beetles),
        "list goodness": bc.fit_ml(lists, bc.LogLinear()).goodness_of_fit(),
        "jolly-seber": bc.jolly_seber(beetles),
        "test": ml.heterogeneity_test(),
    }


def flags():
    """The flags of each command."""
    return {
        name: [flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag.startswith("-")]
        for name, command in typer.main.get_command(app).commands.items()
    }
