"""The options that methods share, checked once."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gpd_spassoc._messages import check_between, check_choice, check_count, check_size
from gpd_spassoc._tasks import running
from gpd_spassoc.stats.pvalues import Plan

Transform: TypeAlias = Literal["row", "binary", "global", "variance", "none"]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Adjust: TypeAlias = Literal["fdr", "bonferroni"] | None
Missing: TypeAlias = Literal["omit", "raise"]
Inference: TypeAlias = Literal["permutation", "randomization"]
Seed: TypeAlias = "int | np.random.Generator | None"

MOST_PERMUTATIONS = 10_000_000


class Options(NamedTuple):
    transform: str = "row"
    inference: str = "permutation"
    permutations: int = 9999
    alternative: str = "two-sided"
    alpha: float = 0.05
    adjust: str | None = None
    missing: str = "omit"
    rng: Any = 0  # a plain seed, once checked
    n_jobs: int | None = None
    progress: bool = True

    @classmethod
    def pick(
        cls,
        arguments: dict[str, Any],
        inferences: Collection[str] = ("permutation", "randomization"),
    ) -> Options:
        """Take the shared options out of a verb's `locals()`."""
        given = cls(**{name: arguments[name] for name in cls._fields if name in arguments})
        check_choice("transform", given.transform, ("row", "binary", "global", "variance", "none"))
        check_choice("inference", given.inference, inferences)
        check_choice("alternative", given.alternative, ("two-sided", "greater", "less"))
        check_choice("adjust", given.adjust, (None, "fdr", "bonferroni"))
        check_choice("missing", given.missing, ("omit", "raise"))
        check_between("alpha", given.alpha, 0, 1)
        check_count("permutations", given.permutations)
        way_out = "Use fewer: 99,999 already resolve a p-value to 0.00002."
        check_size("This test", given.permutations, "permutations", MOST_PERMUTATIONS, way_out)
        return given._replace(rng=_seed(given.rng), permutations=int(given.permutations))

    @property
    def plan(self) -> Plan:
        return Plan(self.inference, self.permutations, self.rng)

    def running(self) -> AbstractContextManager[None]:
        return running(self.n_jobs, self.progress)


def _seed(rng: Seed) -> int:
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng={rng!r} must be a seed from 0 up, a NumPy Generator or None."
        ) from None
