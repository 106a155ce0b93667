"""A known data set, written in every layout with unrelated columns added, comes back whole or is refused."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayescap as bc
from tests.support import read

SITES = ("east", "west")
UNRELATED = {
    "observer": lambda rng, n: rng.choice(["AB", "CD", "EF"], n),
    "remarks": lambda rng, n: rng.choice(["", "", "wet; thin", 'a "big", old one'], n),
    "temperature": lambda rng, n: rng.normal(15, 4, n).round(1),
    "trap": lambda rng, n: rng.choice([1, 10, 11, 101], n),
    "altitude": lambda rng, n: rng.integers(100, 900, n),
    "checked": lambda rng, n: rng.integers(0, 2, n),
    "score": lambda rng, n: rng.integers(0, 4, n),
    "photo2": lambda rng, n: rng.integers(0, 2, n),
    "year": lambda rng, n: np.full(n, 2024),
    "serial": lambda rng, n: np.arange(n) + 501,
    "entered": lambda rng, n: rng.choice(["2025-01-07", "2025-02-11"], n),
}


def histories(rng):
    """A row per animal. Every site catches something on every occasion."""
    caught = np.concatenate([np.eye(4, dtype=int)] * 2 + [rng.random((rng.integers(4, 30), 4)) < 0.45])
    site = np.append(np.repeat(SITES, 4), rng.choice(SITES, len(caught) - 8))
    seen = caught.any(axis=1)
    return pd.DataFrame(caught[seen]).assign(site=site[seen], tag=[f"A{i}" for i in range(seen.sum())])


def text(known):
    return known[[0, 1, 2, 3]].astype(str).sum(axis=1)


def captures(known):
    melted = known.melt(["site", "tag"], var_name="t")
    return melted[melted["value"] == 1].drop(columns="value").astype({"t": int})


def dated(known):
    rows = captures(known)
    return rows.assign(date=pd.Timestamp("2024-05-30") + pd.to_timedelta(rows.pop("t"), unit="D"))


def split_dates(known):
    rows = dated(known)
    dates = rows.pop("date").dt
    return rows.assign(day=dates.day, month=dates.month)


def first_passes(known):
    return known[["site"]].assign(**{"pass": known[[0, 1, 2, 3]].to_numpy().argmax(axis=1) + 1})


def times_seen(known):
    return known[["site"]].assign(times_seen=known[[0, 1, 2, 3]].sum(axis=1))


def spread(rows, column, prefix):
    return pd.crosstab(rows["site"], rows[column]).add_prefix(prefix).reset_index()


LAYOUTS = {
    "ch": ("histories", lambda known: known[["site", "tag"]].assign(ch=text(known))),
    "ch with frequencies": (
        "histories",
        lambda known: known[["site"]].assign(ch=text(known)).value_counts().reset_index(name="freq"),
    ),
    "wide": ("histories", lambda known: known.rename(columns=lambda c: f"y{c + 1}" if isinstance(c, int) else c)),
    "ordinals": (
        "histories",
        lambda known: known.rename(columns=dict(enumerate(["first", "second", "third", "fourth"]))),
    ),
    "history headers": ("histories", lambda known: spread(known.assign(ch=text(known)), "ch", "")),
    "long": ("histories", lambda known: captures(known).rename(columns={"t": "occasion"})),
    "dates": ("histories", dated),
    "split dates": ("histories", split_dates),
    "with misses": ("histories", lambda known: known.melt(["site", "tag"], var_name="visit", value_name="seen")),
    "passes": ("removals", lambda known: spread(first_passes(known), "pass", "pass")),
    "catches": ("removals", lambda known: first_passes(known).value_counts().reset_index(name="catch")),
    "each fish": ("removals", first_passes),
    "f columns": ("counts", lambda known: spread(times_seen(known), "times_seen", "f")),
    "times seen": ("counts", lambda known: times_seen(known).value_counts().reset_index(name="freq")),
    "each animal's count": ("counts", times_seen),
}


def expected(known, kind):
    if kind == "counts":
        return sorted(zip(known["site"], times_seen(known)["times_seen"], strict=True))
    first_only = ["".join(map(str, row)) for row in np.eye(4, dtype=int)[first_passes(known)["pass"] - 1]]
    return sorted(zip(known["site"], text(known) if kind == "histories" else first_only, strict=True))


def found(data):
    frame = data.to_frame()
    frame = frame.loc[frame.index.repeat(frame["freq"])]
    return sorted(zip(frame["group"], frame["times_seen" if data.kind == "counts" else "ch"], strict=True))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_whole_or_refused(layout):
    kind, write = LAYOUTS[layout]
    for seed, source in zip(range(60), itertools.cycle(["frame", ",", ";", "\t", "frame", "xlsx"])):
        rng = np.random.default_rng([seed, *layout.encode()])
        known = histories(rng)
        table = write(known).sample(frac=1, random_state=seed).reset_index(drop=True)
        extra = list(rng.choice(list(UNRELATED), seed % 5, replace=False))
        for name in extra:
            table.insert(rng.integers(table.shape[1] + 1), name, UNRELATED[name](rng, len(table)))
        if source == "xlsx":
            table.to_excel("table.xlsx", index=False)
        elif source != "frame":
            table.to_csv("table.csv", sep=source, index=False)

        def read(table=table, source=source, **options):
            if source == "frame":
                return bc.CaptureData.from_frame(table, group="site", **options)
            return bc.read("table.xlsx" if source == "xlsx" else "table.csv", group="site", **options)

        try:
            data = read()
        except bc.DataError:
            # Only a column that looks like marks or histories is a reason to refuse.
            assert {"trap", "checked", "photo2"} & set(extra), (seed, list(table.columns))
            data = read(ignore=extra)
        assert (data.kind, found(data)) == (kind, expected(known, kind)), (seed, list(table.columns))
        assert list(data.columns.index) == list(table.columns)


@pytest.mark.parametrize("species_down", [True, False])
def test_species_tables_come_back_whole(species_down):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        counts = pd.DataFrame(rng.poisson(2, (3, 7)), ["marsh", "wood", "heath"], [f"bird {c}" for c in "abcdefg"])
        table = counts.T.rename_axis("species") if species_down else counts.rename_axis("site")
        table = table.reset_index()
        # A column of whole numbers with an unknown name cannot be told from a species, so none is added.
        for name in rng.choice(["observer", "remarks", "temperature", "altitude", "year"], seed % 4, replace=False):
            table.insert(rng.integers(1, table.shape[1] + 1), name, UNRELATED[name](rng, len(table)))
        by_sample = bc.CaptureData.from_frame(table, layout="abundance")
        assert found(by_sample) == sorted((site, n) for (site, _), n in counts.stack().items() if n)
        overall = bc.CaptureData.from_frame(table, presence=True).to_frame()["ch"]
        assert sorted(overall) == sorted(ch for ch in (counts > 0).astype(int).astype(str).sum() if "1" in ch)


STATED = {
    "a.inp": "101 2;\n011 1;\n110 4;\n",
    "histories.csv": "ch,freq\n101,2\n011,1\n110,4\n",
    "headers.csv": "site,X101,X011,X110\nnorth,2,1,4\n",
    "removals.csv": "pass,catch\n1,30\n2,12\n3,5\n",
    "batch.csv": "occasion,caught,recaptured\n1,30,0\n2,28,9\n3,33,15\n",
}


@pytest.mark.parametrize("name", STATED)
def test_stated_occasions_are_used_in_every_layout(name):
    assert read(STATED[name], name, occasions=[2019, 2020, 2022]).occasions == ("2019", "2020", "2022")
    for wrong in (2, ["a", "b"], ["a", "b", "a"]):
        with pytest.raises(bc.DataError, match="occasions="):
            read(STATED[name], name, occasions=wrong)


def test_a_mark_file_takes_its_intervals_from_the_stated_occasions():
    assert read(STATED["a.inp"], "a.inp", occasions=[2019, 2020, 2022], intervals="dates").intervals == (1, 2)
