"""./run bench"""
import argparse
import json
import os
import platform
import statistics
import sys

from lab import host

from . import billing, floods, forwarding, lte, rates, signalling, subscribers

BENCHMARKS = {"tcp": forwarding.tcp, "packets": forwarding.packets, "eogre": forwarding.eogre,
              "gtp": forwarding.gtp, "userspace": forwarding.userspace,
              "attach": signalling.attach,
              "idle": signalling.idle, "million": signalling.million, "roam": signalling.roam,
              "gtp-sessions": signalling.gtp_sessions, "lte": lte.lte,
              "billing": billing.billing, "flood": floods.flood, "rates": rates.rates,
              "subscribers": subscribers.subscribers}


def summary(samples):
    """The median and the range. No samples give a false value."""
    return samples and {"median": statistics.median(samples), "low": min(samples),
                        "high": max(samples)}


def judge(row):
    """A row with a baseline has a target for the ratio, unless it says otherwise."""
    ours = summary(row.samples)
    theirs = summary(row.baseline)
    is_compared = theirs and (row.at_least or not row.has_target)
    ratio = ours["median"] / theirs["median"] if is_compared else None
    if not row.has_target:
        met = None
        target = "none"
    elif row.at_least:
        met = ratio >= row.at_least
        target = f">= {row.at_least} x"
    elif row.within:
        met = row.within[0] <= ours["low"] and ours["high"] <= row.within[1]
        target = "{} to {}".format(*row.within)
    elif row.floor:
        met = ours["median"] >= row.floor
        target = f">= {row.floor:.3g}"
    else:
        met = ours["median"] <= row.at_most
        target = f"<= {row.at_most:.3g}"
    return {"measure": row.measure, "unit": row.unit, "magd": ours, "baseline": theirs or None,
            "against": row.against, "ratio": ratio, "met": met, "target": target}


def cells(result):
    """The texts of a result's row in the table."""
    def figure(values):
        if not values:
            return ""
        if values["low"] == values["high"]:
            return f"{values['median']:.3g}"
        return f"{values['median']:.3g} ({values['low']:.3g}-{values['high']:.3g})"
    return (f"{result['measure']}, {result['unit']}", figure(result["magd"]),
            f"{result['against']} {figure(result['baseline'])}".strip(),
            f"{result['ratio']:.2f}" if result["ratio"] else "", result["target"],
            {True: "met", False: "MISSED", None: ""}[result["met"]])


def print_table(results):
    rows = [("Measure", "magd", "Baseline", "Ratio", "Target", ""), *map(cells, results)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |")


def main():
    parser = argparse.ArgumentParser(prog="./run bench")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--json", metavar="FILE", help="also write the results there")
    parser.add_argument("--quick", action="store_true", help="fewer rounds and fewer sessions")
    arguments = parser.parse_args()
    for name in set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark {name}")
    host.isolate()
    results = []
    for name in arguments.names or BENCHMARKS:
        print(f"{name} ...", file=sys.stderr, flush=True)
        for row in BENCHMARKS[name](arguments.quick):
            results.append(judge(row))
            print("  " + "  ".join(cells(results[-1])), file=sys.stderr, flush=True)
    print(f"\nLinux {platform.release()}, {os.cpu_count()} cores. Medians, with their range.\n")
    print_table(results)
    if arguments.json:
        with open(arguments.json, "w") as file:
            json.dump({"kernel": platform.release(), "cores": os.cpu_count(), "results": results},
                      file, indent=2)


if __name__ == "__main__":
    main()
