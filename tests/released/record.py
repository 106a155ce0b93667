"""Records the installed release's interface and answers, for later releases to be held to.

Run it from the project's folder with that release installed, as `python -P tests/released/record.py`.
"""

import json
import runpy
import warnings
from pathlib import Path

import bayescap as bc

HERE = Path(__file__).parent


def write(name, sections):
    """Writes JSON with one line for each entry of each section, so that a change can be read in a diff."""

    def lines(section):
        return ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())

    text = ",\n".join(f"{json.dumps(title)}: {{\n{lines(section)}\n}}" for title, section in sections.items())
    release = bc.__version__.rpartition(".")[0]
    (HERE.parent / "fixtures" / f"{name}-{release}.json").write_text(f"{{\n{text}\n}}\n", encoding="utf-8")


def rounded(found):
    return json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.8g}"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescapWarning)
    # They are run by path, since importing `tests` would put the working copy of bayescap before the release.
    interface, cases = (runpy.run_path(str(HERE / f"{name}.py")) for name in ("interface", "cases"))
    attributes = {name: interface["public"](result) for name, result in interface["results"]().items()}
    write(
        "released", {"signatures": interface["signatures"](), "attributes": attributes, "flags": interface["flags"]()}
    )
    maxima = {cases["title"](case): cases["maximum_of"](case) for case in cases["BY_MAXIMUM_LIKELIHOOD"]}
    posteriors = {cases["title"](case): cases["posterior_of"](case) for case in cases["BAYESIAN"]}
    write("answers", rounded({"maximum likelihood": maxima, "posteriors": posteriors}))
