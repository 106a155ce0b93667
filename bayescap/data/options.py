"""The options of `read`."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from bayescap.errors import DataError, listing, unknown

LAYOUTS = ("inp", "histories", "long", "counts", "removals", "abundance")


@dataclass(frozen=True)
class Options:
    group: str | None = None
    group_names: list[str] | None = None
    covariates: list[str] | None = None
    history: list[str] | None = None
    frequency: str | None = None
    id: list[str] | None = None
    occasion: str | None = None
    occasions: int | list[Any] | None = None
    sheet: str | int | None = None
    layout: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise DataError(unknown("option", name, known))
        for name in ("group_names", "covariates", "history", "id"):
            if (value := given.get(name)) is not None:
                several = isinstance(value, Iterable) and not isinstance(value, str)
                given[name] = [str(item) for item in (value if several else [value])]
                if not given[name] and name != "covariates":
                    raise DataError(f"{name}= is empty. Name something, or leave it out.")
        occasions = given.get("occasions")
        if isinstance(occasions, Iterable) and not isinstance(occasions, str):
            given["occasions"] = list(occasions)
        elif occasions is not None:
            if not isinstance(occasions, Integral) or int(occasions) < 1:
                raise DataError(f"occasions must be a positive whole number or a list, not {occasions!r}.")
            given["occasions"] = int(occasions)
        if given.get("layout") not in (None, *LAYOUTS):
            raise DataError(unknown("layout", given["layout"], LAYOUTS))
        return cls(**given)

    @property
    def n_occasions(self) -> int | None:
        return len(self.occasions) if isinstance(self.occasions, list) else self.occasions

    def refuse(self, layout: str, *names: str) -> None:
        """An option that would be ignored means that the file is not what the user thinks."""
        if given := [f"{name}=" for name in names if getattr(self, name) is not None]:
            raise DataError(
                f"it reads as {layout}, to which {listing(given)} does not apply. Leave that out, or set layout=."
            )
