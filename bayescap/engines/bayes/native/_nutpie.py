"""Everything that depends on nutpie's version, or on its compiled core.

Importing the nutpie package imports ArviZ and matplotlib, which takes longer than most fits. Its core needs
neither, so that is loaded alone. That interface is private, and is used only on the versions in TESTED.
"""

import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from bayescap._arrays import Array, FloatArray
from bayescap.engines.bayes.problem import NativeError

# In rising order. pyproject.toml allows exactly these, and a test holds the two together.
TESTED = ("0.16.8", "0.16.9", "0.16.10", "0.16.11")
_LOCK = threading.Lock()
# The sampler statistics that are kept: nutpie's name for each, and then PyMC's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def check_version() -> None:
    """Raises NativeError unless the installed nutpie is one of the tested versions."""
    remedy = f'run `pip install "nutpie>={TESTED[0]},<={TESTED[-1]}"`'
    try:
        installed = version("nutpie")
    except PackageNotFoundError:
        raise NativeError("nutpie is not installed", remedy) from None
    if installed not in TESTED:
        raise NativeError(f"this bayescap has not been tested with nutpie {installed}", remedy)


@contextmanager
def _private_interface() -> Iterator[None]:
    """Turns the errors that a change in nutpie's private interface would cause into a NativeError."""
    try:
        yield
    except (AttributeError, TypeError, LookupError, ImportError) as error:
        raise NativeError(f"nutpie's interface has changed ({error})") from error


def _core() -> Any:
    """nutpie's compiled extension module, loaded without importing its package."""
    with _LOCK:
        if "nutpie._lib" not in sys.modules:
            package: Any = importlib.util.find_spec("nutpie")
            spec: Any = importlib.machinery.PathFinder.find_spec("nutpie._lib", package.submodule_search_locations)
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[spec.name] = module
        return sys.modules["nutpie._lib"]


@_private_interface()
def start(
    callbacks: tuple[int, int],
    table: Array,
    sizes: tuple[int, int],
    initial: Callable[[int], FloatArray],
    *,
    seed: int,
    cores: int,
    low_rank: bool,
    on_draws: Callable[[int], None],
    **settings: Any,
) -> Any:
    """Starts the chains in their own threads, and returns nutpie's running sampler.

    `callbacks` are the addresses of the compiled "logp" and "expand" functions, and `table` is the data table that they
    read. `sizes` are the lengths of the position and of the stored values. `initial` takes a chain's seed and gives its
    first position.
    """
    core = _core()
    (logp_address, expand_address), (n_free, n_values) = callbacks, sizes
    options = (core.PyNutsSettings.LowRank if low_rank else core.PyNutsSettings.Diag)(seed)
    if hasattr(options, "update"):
        options.update(settings)
    else:
        for name, value in settings.items():
            setattr(options, name, value)
    dimensions: dict[str, int] = {}
    model = core.PyMcModel(
        core.LogpFunc(logp_address, table.ctypes.data, table),
        core.ExpandFunc(n_free, n_values, expand_address, table.ctypes.data, table),
        core.PyVariable.new_variables(["values"], ["float64"], [[n_values]], dimensions, {}),
        n_free,
        dimensions,
        {},
        initial,
        None,
    )
    template = "{{ total_finished_draws }}"
    progress = core.ProgressType.template_callback(250, template, cores, lambda text: on_draws(int(text)))
    no_extra_callback = (None, 250) if hasattr(options, "update") else ()
    return core.PySampler.from_pymc(options, cores, model, progress, *no_extra_callback, core.PyStorage.arrow())


@_private_interface()
def collect(sampler: Any, draws: int) -> tuple[FloatArray, dict[str, Array]]:
    """The stored values, (chain, draw, value), and the sampler's statistics, each (chain, draw), after tuning."""
    import pyarrow

    values, statistics = sampler.take_results().get_arrow_trace()

    def column(batches: Any, name: str) -> Array:
        tails = [pyarrow.array(batch.column(name))[-draws:] for batch in batches]
        return np.stack([(tail.flatten() if name == "values" else tail).to_numpy(False) for tail in tails])

    renamed = {ours: column(statistics, theirs) for theirs, ours in _STATISTICS.items()}
    return column(values, "values").reshape(len(values), draws, -1), renamed
