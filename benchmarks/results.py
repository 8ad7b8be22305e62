"""One printed row for each measure."""


def row(work, ours, peer, result, target, met):
    print(f"{work:<58}{ours:>16}{peer:>16}  {result:<14}{target:<14}{'met' if met else 'MISSED'}", flush=True)


def heading(title):
    print(f"\n{title:<58}{'ours':>16}{'peer':>16}  {'ratio':<14}target", flush=True)
