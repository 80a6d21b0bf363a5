"""The main process's part in a run. It hands out partitions, and never holds their series."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from qdecast.cluster import folders
from qdecast.cluster.folders import INDEX, MANIFEST, TRUST, FolderKind, Manifest, Parts
from qdecast.cluster.outcome import Outcome, Tally
from qdecast.cluster.partition import MODELS, Assignment, do_partition, gather_partition
from qdecast.cluster.preparing import Prepared, Request, prepare
from qdecast.errors import NoSeriesError, QdecastError
from qdecast.forecasting.pooling.lessons import Evidence, conclude, merged
from qdecast.outputs import atomic_path, check_output, locked
from qdecast.parallel import Pool
from qdecast.progress import track


def run(request: Request, pool: Pool) -> Outcome:
    _check_paths(request)
    with ExitStack() as stack:
        targets = _claim(request, stack)
        home = targets.get("out") or targets[MODELS]
        assert home.scratch is not None
        shared = [path for path in request.sources if path.is_dir()]
        pool.check_reach([*shared, *(one.scratch or one.path for one in targets.values())])
        ready, trust = prepare(request, pool, home.scratch), home.inner(TRUST, "")
        assignment = Assignment(
            ready.operation,
            ready.digest,
            folders.parts_of(request.models, "models") if request.models else None,
            targets | ({"trust": trust} if "trust" in ready.operation.tables else {}),
            home.inner("_receipts", ".json"),
            ready.manifest.integer_ids,
        )
        if ready.operation.learns:
            assignment = _after_first_pass(assignment, ready, pool)
        before = {name: _mark(parts, request) for name, parts in targets.items()}
        tally, numbers = Tally(assignment, ready.index, ready.rows, ready.future), ready.numbers
        results = pool.map(partial(do_partition, assignment), map(ready.partition, numbers))
        for done, progress in track(results, "Partitions", len(numbers)):
            tally.count(done.number, progress)
        try:
            outcome = tally.close()
        except NoSeriesError:
            # Nothing has replaced the earlier results, so they stand.
            for name, manifest in before.items():
                if name == MODELS and tally.fitted:
                    _finish({name: targets[name]}, tally.written, ready)
                else:
                    folders.write_manifest(targets[name].path, manifest)
            raise
        trust.keep_only(tally.written["trust"])
        _finish(targets, tally.written, ready)
        if request.report:
            from qdecast.cluster.page import write_report

            write_report(request.report, assignment, ready.partition, outcome.failures)
        return outcome


def _after_first_pass(assignment: Assignment, ready: Prepared, pool: Pool) -> Assignment:
    """With pooling's lessons. Only the groups' sums come back, and are added as they do."""
    sums: dict[int, Evidence] = {}
    digests = {}
    results = pool.map(partial(gather_partition, assignment), map(ready.partition, ready.numbers))
    for partition, result in track(results, "Pooling", len(ready.numbers)):
        evidence, digests[partition.number] = result or ({}, "")
        for panel, own in evidence.items():
            sums[panel] = merged([sums.get(panel, {}), own])
    lessons = {panel: conclude(sums[panel]) for panel in sorted(sums)}
    ready.operation = replace(ready.operation, lessons=lessons)
    return replace(
        assignment, operation=ready.operation, job_digest=ready.digest, first_fits=digests
    )


def _kind(target: str) -> FolderKind:
    return "models" if target == MODELS else "tables"


def _check_paths(request: Request) -> None:
    sources = request.sources
    if absent := [path for path in sources if not path.exists() and path.name != "-"]:
        raise QdecastError(f"There is no {absent[0]}. Check the path.")
    if request.models and not (request.models / MANIFEST).exists():
        raise QdecastError(
            f"{request.models} is no folder of models. Write one with forecast --save."
        )
    if request.report:
        check_output(request.report, sources)
    folders.check_apart([*request.targets.values(), *filter(None, [request.report])], sources)
    for name, path in request.targets.items():
        folders.check_target(path, _kind(name))


def _claim(request: Request, stack: ExitStack) -> dict[str, Parts]:
    """Lock the folders, and always in one order, so that no two runs wait for each other."""
    names, targets = {path: name for name, path in request.targets.items()}, {}
    for path in sorted({*names, *filter(None, [request.models])}):
        if path in names:
            targets[names[path]] = stack.enter_context(folders.claimed(path, _kind(names[path])))
        elif os.access(path, os.W_OK):
            stack.enter_context(locked(path / MANIFEST))
    return targets


def _mark(parts: Parts, request: Request) -> Manifest:
    """Note that the folder is being changed. Returns the manifest as it was."""
    before = folders.read_manifest(parts.path)
    assert before is not None
    change = "update" if parts.path == request.models else "rewrite"
    folders.write_manifest(parts.path, before.model_copy(update={"unfinished": change}))
    return before


def _finish(targets: Mapping[str, Parts], written: Mapping[str, set[int]], ready: Prepared) -> None:
    """Remove what earlier runs left, but no model that an update in place failed to replace."""
    for name, parts in targets.items():
        kept = listed = written[name]
        if name == MODELS:
            listed = kept | ready.fitted
            if ready.index == parts.path / INDEX:
                kept = listed
            else:
                with atomic_path(parts.path / INDEX) as copy:
                    shutil.copyfile(ready.index, copy)
        parts.keep_only(kept)
        changes = {"kind": _kind(name), "partitions": sorted(listed)}
        folders.write_manifest(parts.path, ready.manifest.model_copy(update=changes))
