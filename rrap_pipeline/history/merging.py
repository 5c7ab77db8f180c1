"""One record for each subsystem of each system, out of files that repeat, update or contradict each other."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pandas as pd

from rrap_pipeline.history.findings import Fault, Findings, counted, listed
from rrap_pipeline.history.names import Wanted, unify
from rrap_pipeline.study.arrays import Bools, Ints
from rrap_pipeline.study.model import Records

ORIGIN = ["file", "row"]

# Two files that share this many different rows, and half of the smaller one, are unlikely to do so by chance.
_TELLING_OVERLAP = 10


def key_columns(kind: Records) -> list[str]:
    """What a later record must share with an earlier one to replace it."""
    return ["system", "subsystem"] if kind == "subsystem" else ["system"]


def group_numbers(records: pd.DataFrame, columns: list[str]) -> Ints:
    return np.asarray(records.groupby(columns, sort=False, dropna=False).ngroup(), dtype=np.int64)


def contents(records: pd.DataFrame) -> Ints:
    """A hash of what each record says, wherever it came from. A field that is absent or 0 adds nothing to it."""
    total = np.zeros(len(records), dtype=np.uint64)
    for name in records.columns.difference([*ORIGIN, "system"]):
        values = records[name]
        salt = pd.util.hash_array(np.array([name], dtype=object))
        hashed = pd.util.hash_array(pd.util.hash_array(values.to_numpy()) ^ salt)
        total += np.where(values.isna() | (values == 0), np.uint64(0), hashed)
    return total.view(np.int64)


def count_rows(records: pd.DataFrame) -> int:
    """How many rows of the source these records came from: a wide row holds several."""
    return int((~records.duplicated(ORIGIN)).sum())


def is_behind(records: pd.DataFrame, others: pd.DataFrame) -> Bools:
    """Whether each record is of a survivor that, in the other, has since run longer or failed."""
    time, other_time = records["time"].to_numpy(), others["time"].to_numpy()
    went_on = (time < other_time) | ((time == other_time) & others["failed"].to_numpy())
    return np.asarray(~records["failed"].to_numpy() & went_on)


def respell(records: pd.DataFrame, kind: Records, wanted: Wanted, known: pd.DataFrame | None = None) -> pd.DataFrame:
    """Give each system, subsystem and label one spelling. Spellings in `known` stay as they are."""
    changed = {}
    for name in records.columns:
        if name.startswith("label:") or (name == "subsystem" and not wanted.subsystems):
            earlier = known[name].dropna().unique() if known is not None and name in known else ()
            preferred = (*(wanted.grouped if name == "subsystem" else ()), *earlier)
            changed[name] = unify(records[name].fillna("").to_numpy(), preferred)
    records = records.assign(**changed)
    return records.assign(system=_respell_systems(records, kind, known))


def _respell_systems(records: pd.DataFrame, kind: Records, known: pd.DataFrame | None) -> pd.Series[str]:
    """Ids that differ only in letter case are one system, unless one file has the same record for both."""
    earlier = known["system"] if known is not None else records["system"][:0]
    ids = pd.Series(np.concatenate([earlier.unique(), records["system"].unique()])).drop_duplicates()
    alike = ids[ids.str.lower().duplicated(keep=False)]
    if alike.empty:
        return records["system"]
    key = ["file", *key_columns(kind)]
    touched = pd.concat([known, records])[key].loc[lambda frame: frame["system"].isin(alike)].drop_duplicates()
    if touched.assign(system=touched["system"].str.lower()).duplicated().any():
        return records["system"]
    first = alike.groupby(alike.str.lower().to_numpy()).transform("first")
    return records["system"].map(dict(zip(alike, first, strict=True))).fillna(records["system"])


def latest(records: pd.DataFrame, kind: Records, findings: Findings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of records that name their system, the latest of each, and the earlier ones that those replace.

    Records conflict if they differ within one file, or if neither can have followed the other.
    """
    key = key_columns(kind)
    repeated = records.duplicated(key, keep=False).to_numpy()
    rivals = records[repeated].assign(content=contents(records[repeated]))
    _warn_of_copies(rivals[rivals.duplicated([*key, "file", "content"])], findings)
    rivals = rivals.sort_values(["failed", "time"], ascending=False, kind="stable")
    group = group_numbers(rivals, key)
    winner = rivals.iloc[_first_of(group)]
    beside = rivals.iloc[_first_of(group_numbers(rivals, [*key, "file"]))]
    differs = rivals["content"].to_numpy() != winner["content"].to_numpy()
    within_file = rivals["content"].to_numpy() != beside["content"].to_numpy()
    across_files = differs & ~is_behind(rivals, winner) & ~within_file
    hint = "Keep the one that is right." + (
        " If they are different subsystems, name that column under [history]." if _is_lone(records, kind) else ""
    )
    for clash, other in ((within_file, beside), (across_files, winner)):
        _reject_pairs(rivals[clash], other[clash], f"has a different record in {{}}. {hint}", findings)
    rivals = rivals.drop(columns="content")
    first = _first_of(group) == np.arange(len(rivals))
    chosen = pd.concat([records[~repeated], rivals[first]]).sort_index()
    chosen = _without_rejected(chosen, findings)
    _reject_unequal_counts(chosen, findings)
    return _without_rejected(chosen, findings), _without_rejected(rivals[differs], findings)


def _is_lone(records: pd.DataFrame, kind: Records) -> bool:
    return kind == "subsystem" and records["subsystem"].nunique() == 1


def _first_of(group: Ints) -> Ints:
    """For each member of a group, the position of the group's first."""
    return np.unique(group, return_index=True)[1][group]


def _warn_of_copies(copies: pd.DataFrame, findings: Findings) -> None:
    for file, rows in copies.groupby("file")["row"]:
        findings.warn(
            f"{file}: the same record was already given above {listed(rows.unique())}; it counts once.", "copies"
        )


def _reject_pairs(these: pd.DataFrame, those: pd.DataFrame, problem: str, findings: Findings) -> None:
    """Nothing says which of two contradicting rows is right, so both are bad."""
    if these.empty:
        return
    both, others = pd.concat([these, those], ignore_index=True), pd.concat([those, these], ignore_index=True)
    elsewhere = (" of " + others["file"]).where(others["file"] != both["file"], "")
    before, _, after = problem.partition("{}")
    told = "system " + both["system"].map(repr) + f" {before}row " + others["row"].astype(str) + elsewhere
    for file, rows in both.assign(told=told).drop_duplicates(ORIGIN).sort_values("row").groupby("file"):
        findings.faults.append(Fault(str(file), rows["row"].to_numpy(), "", f"{{}}{after}", rows["told"].to_numpy()))


def _reject_unequal_counts(records: pd.DataFrame, findings: Findings) -> None:
    if (records["count"] != 1).any():
        first = records.iloc[_first_of(group_numbers(records, ["system"]))]
        unequal = records["count"].to_numpy() != first["count"].to_numpy()
        _reject_pairs(records[unequal], first[unequal], "has another count in {}. Give its rows one count.", findings)


def _without_rejected(records: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    for file in {fault.file for fault in findings.faults}:
        records = records[~((records["file"] == file) & records["row"].isin(findings.bad_rows(file)))]
    return records


def row_hashes(records: pd.DataFrame) -> pd.Series[int]:
    """A hash of each source row, by file and row."""
    return pd.Series(contents(records)).groupby([records[name].to_numpy() for name in ORIGIN]).sum()


def repeated_files(records: pd.DataFrame, findings: Findings, stored: frozenset[str] = frozenset()) -> set[str]:
    """Among files whose rows name no system, those that another one repeats from its top: a copy, or the file grown.

    Of two equal files one that is only `stored` gives way, since it has been renamed.
    """
    if records["file"].nunique() < 2:
        return set()
    hashes = {str(file): rows.to_numpy() for file, rows in row_hashes(records).groupby(level=0)}
    distinct = {file: np.unique(rows) for file, rows in hashes.items()}
    repeated = set()
    for short, long in combinations(sorted(hashes, key=lambda file: (len(hashes[file]), file not in stored)), 2):
        rows, other = hashes[short], hashes[long]
        if short in repeated:
            continue
        if np.array_equal(rows, other[: len(rows)]) and (len(distinct[short]) > 1 or len(rows) == len(other)):
            repeated.add(short)
            if short not in stored:
                findings.warn(f"{long} repeats the {counted(len(rows), 'row')} of {short}; they count once.", "copies")
        elif len(np.intersect1d(distinct[short], distinct[long], assume_unique=True)) >= max(
            _TELLING_OVERLAP, len(distinct[short]) / 2
        ):
            findings.warn(
                f"{short} and {long} share many rows and name no system, so each row counts as another unit. If they "
                "are the same units, add a column 'system' or keep only one of the files.",
                "copies",
            )
    return repeated


def made_up_systems(records: pd.DataFrame) -> pd.Series[str]:
    """Ids for rows that name no system: the row's hash, and how many equal rows came before it."""
    hashes = row_hashes(records)
    before = hashes.groupby(hashes.to_numpy()).cumcount()
    ids = [
        f"#{value:016x}-{n + 1}" for value, n in zip(hashes.to_numpy().view(np.uint64).tolist(), before, strict=True)
    ]
    position = hashes.index.get_indexer(pd.MultiIndex.from_frame(records[ORIGIN]))
    return pd.Series(np.array(ids, dtype=object)[position], index=records.index)
