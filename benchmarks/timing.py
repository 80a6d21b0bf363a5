"""Timing for the benchmarks."""

import time


def best_times(calls, rounds=5, least=0.05):
    """The least seconds for each call, taken in turns so that all meet the same load."""
    repeats, best = {}, {}
    for name, call in calls.items():
        call()  # compiles
        repeats[name] = max(1, int(least / seconds(call)))
    for _ in range(rounds):
        for name, call in calls.items():
            for _ in range(min(repeats[name], 200)):
                best[name] = min(best.get(name, float("inf")), seconds(call))
    return best


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
