"""Each measure as a row of a Markdown table, and the size at which to take it."""

import os

SIZE = float(os.environ.get("BENCH_SIZE") or 1)  # below 1 for trying a benchmark out


def sized(count, least=1):
    return max(least, round(count * SIZE))


def heading(title):
    print(
        f"\n### {title}\n\n| Work | Ours | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |",
        flush=True,
    )


def row(work, ours, peer, ratio, target="", met=True):
    print(f"| {work} | {ours} | {peer} | {ratio} | {target}{'' if met else ': **missed**'} |", flush=True)


def spelt(seconds):
    size, unit = next((pair for pair in [(1, "s"), (1e-3, "ms")] if seconds >= pair[0]), (1e-6, "µs"))
    return f"{seconds / size:,.{2 if seconds < 10 * size else 1 if seconds < 100 * size else 0}f} {unit}"


def faster(work, ours, peer, theirs, target):
    """Both figures are in seconds."""
    ratio = f"{theirs / ours:.1f} times as fast"
    row(work, spelt(ours), f"{spelt(theirs)}, {peer}", ratio, f"At least {target}", theirs >= target * ours)


def within(work, ours, peer, theirs, target=None):
    """Both figures are in seconds."""
    verdict = (f"Within {target}", ours <= target * theirs) if target else ("None", True)
    row(work, spelt(ours), f"{spelt(theirs)}, {peer}", f"{ours / theirs:.2f} times", *verdict)


def under(work, seconds, limit):
    row(work, spelt(seconds), "", "", f"Under {spelt(limit)}", seconds < limit)
