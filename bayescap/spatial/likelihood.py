"""The likelihood of spatial capture-recapture, with each animal's activity centre summed out over the mask.

Centres follow a Poisson process. So the likelihood is the product of the intensities of the records that were seen,
times exp(-the expected number of animals seen). `exposure.py` gives the probability of a record from a known centre,
and `tiles.py` explains the inputs. Arrays with a value for each cell of a tile are (row, class, batch, cell).
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescap._arrays import FloatArray
from bayescap.inference.likelihood import Likelihood

SHARE = "share"
_TINY = 1e-10  # added to a hazard or a probability that may be 0, before dividing by it


class Form(NamedTuple):
    """All that the likelihood branches on."""

    power: int
    is_hazard: bool
    has_competition: bool  # it has, except at count detectors
    varies_in_space: bool
    has_kinds: bool


class SpatialLikelihood(Likelihood):
    form: Form

    def _taken(self, values: Any, index: str) -> Any:
        return self.algebra.take(values, self.input(index))

    def _added_up(self, values: Any, target: str, like: str) -> Any:
        """Each row of some values, added into its target among as many rows as the input `like` has."""
        return self.algebra.add_up(values, self.input(target), self.input(like))

    def _by_cell(self, name: str) -> Any:
        """An input that ends in the cells of a tile, with axes added for the classes and the batch."""
        return self.input(name)[..., None, None, :]

    # Detection.

    @cached_property
    def log_g0(self) -> Any:
        eta = self.linear("g0")
        return eta if self.form.is_hazard else -self.algebra.softplus(-eta)

    @cached_property
    def decay(self) -> Any:
        """Minus what multiplies the distance, raised to its power, in the log of the kernel."""
        return -self.xp.exp(-self.form.power * self.linear("sigma")) / self.form.power

    @cached_property
    def kernel(self) -> Any:
        """The kernel for each pair of a detector and a tile. Under the plain forms, g0 times that."""
        log_kernel = self._taken(self.decay, "pair_sigma")[..., None] * self._by_cell("pair_distance")
        if self.form.is_hazard:
            return self.xp.exp(log_kernel)
        return self.xp.exp(log_kernel + self._taken(self.log_g0, "pair_g0")[..., None])

    @cached_property
    def shape(self) -> Any:
        """The part of each pair's hazard that depends on distance."""
        return self.kernel if self.form.is_hazard else -self.xp.log1p(-self.kernel)

    @cached_property
    def hazards(self) -> Any:
        """Every sum of hazards that is needed, on each tile where it is."""
        strength = self.column("term_effort")
        if self.form.is_hazard:
            of_entries = self.column("entry_effort") * self._taken(self.xp.exp(self.log_g0), "entry_g0")
            strength = self._added_up(of_entries, "entry_term", "term_effort")
        of_detectors = self._taken(self.shape, "added_pair") * self._taken(strength, "added_term")[..., None]
        surfaces = self._added_up(of_detectors, "added_target", "surface_tile")
        parts = self._taken(surfaces, "part_source") * self.column("part_weight")[..., None]
        return self._added_up(parts, "part_target", "sum_tile")

    # The population.

    @cached_property
    def log_intensity(self) -> Any:
        """The log of the expected number of centres in each cell of each place."""
        log_density = self._taken(self.linear("density"), "place_density")
        by_cell = self.xp.transpose(log_density, (0, 2, 3, 1)) if self.form.varies_in_space else log_density[..., None]
        return by_cell + self._by_cell("place_log_area")

    @cached_property
    def log_share(self) -> Any:
        """The log of each stratum's share of its group's animals: (stratum, 1, batch)."""
        if not self.form.has_kinds:
            return 0 * self.column("stratum_group")
        log_odds = self._taken(self.linear(SHARE), "stratum_share")
        return self.algebra.end_to_end(log_odds - self.algebra.log_sum_exp(log_odds, 1)[:, None])

    @cached_property
    def seen_by_cell(self) -> Any:
        """The expected number of animals seen from each cell, if they were all of one stratum and class."""
        chance_seen = -self.xp.expm1(-self._taken(self.hazards, "seen_sum"))
        return self._taken(self.xp.exp(self.log_intensity), "seen_place") * chance_seen

    def in_strata(self, by_cell: Any) -> Any:
        """The (stratum, batch) totals of some values like `seen_by_cell`, weighted by the shares of the animals."""
        by_class = self._added_up(by_cell.sum(axis=-1), "seen_stratum", "stratum_group")
        return self.averaged(by_class * self.xp.exp(self.log_share))

    def in_groups(self, by_stratum: Any) -> Any:
        return self._added_up(by_stratum, "stratum_group", "group_weight")

    @cached_property
    def seen_by_stratum(self) -> Any:
        return self.in_strata(self.seen_by_cell)

    @cached_property
    def expected_seen(self) -> Any:
        """The expected number of animals seen in each group: (group, batch)."""
        return self.in_groups(self.seen_by_stratum)

    # The animals that were seen.

    @cached_property
    def log_by_cell(self) -> Any:
        """The log intensity of each animal's record from each cell of its window, apart from `log_of_version`."""
        xp = self.xp
        log_kernels = (self._taken(self.decay, "window_sigma")[..., None] * self._by_cell("window_distance")).sum(
            axis=1
        )
        total = self._taken(self.log_intensity, "window_place") - self._taken(self.hazards, "window_sum") + log_kernels
        if self.form.has_competition:
            rival = self._taken(self.hazards, "rival_sum") + _TINY
            log_ratio = rival + xp.log(-xp.expm1(-rival) / rival)  # of expm1(H) to H, in a form that cannot overflow
            of_captures = self._taken(log_ratio, "competing_rival") * self.column("competing_count")[..., None]
            total = total + self._added_up(of_captures, "competing_row", "window_sum")
        if not self.form.is_hazard:
            # The hazard at a capture is a little more than the probability, which is g0 times the kernel.
            log_ratio = xp.log(
                (self._taken(self.shape, "bend_pair") + _TINY) / (self._taken(self.kernel, "bend_pair") + _TINY)
            )
            total = total + self._added_up(log_ratio * self.column("bend_count")[..., None], "bend_row", "window_sum")
        return total

    @cached_property
    def log_of_version(self) -> Any:
        """The terms of each version's record that do not depend on its centre, with its class's and kind's share."""
        of_captures = self.column("capture_count") * self._taken(self.log_g0, "capture_g0")
        of_g0 = self._added_up(of_captures, "capture_version", "version_stratum")
        return (
            of_g0 + self._taken(self.log_share, "version_stratum") + self.column("version_constant") + self.log_weight
        )

    @cached_property
    def log_joint(self) -> Any:
        by_row = self.algebra.log_sum_exp(self.log_by_cell, 3) + self._taken(self.log_of_version, "window_version")
        return self.algebra.log_sum_exp(self._taken(by_row, "animal_rows") + self.column("animal_padding"), 1)

    @property
    def total(self) -> Any:
        return super().total - (self.input("group_weight")[:, None] * self.expected_seen).sum(axis=0)

    # The rest is only for NumPy.

    def log_animals(self) -> FloatArray:
        """Each record is taken as given its animal's kind, so that models with and without sex can be compared."""
        if not self.form.has_kinds:
            return self.log_cases
        log_share_seen = np.log(self.seen_by_stratum / self._taken(self.expected_seen, "stratum_group"))
        return self.log_cases - self.input("animal_is_known")[:, None] * self._taken(log_share_seen, "animal_stratum")

    def log_observable(self) -> FloatArray:
        return np.vstack([self.log_cases, np.log(self.seen_by_stratum)])

    def centres(self) -> FloatArray:
        """The probability that an animal's centre is in each cell of each row of its window: (row, batch, cell)."""
        of_row = (
            self._taken(self.log_of_version, "window_version") - self._taken(self.log_cases, "window_animal")[:, None]
        )
        return np.asarray(np.exp(self.log_by_cell + of_row[..., None]).sum(axis=1))
