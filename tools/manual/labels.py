"""What the docs call cities and variants. The result files keep their short names."""

_TWIN = {
    "full": "the whole twin",
    "knn": "nearest neighbours in place of streets",
    "no graph": "no graph",
    "unbounded": "unbounded sources and sinks",
    "forecaster": "no assimilation",
    "split": "a fixed threshold",
}
_PHYSICS = {
    f"{counts}{suffix}": f"{title}, {conservation}"
    for counts, title in (("whole", "directions added"), ("directed", "directions apart"))
    for suffix, conservation in (
        (" chance", "another seed (control)"),
        (" junctions", "conserved at junctions"),
        (" turns", "conserved over turns too"),
    )
}
LABELS = {
    "ablations": _TWIN,
    "physics": _PHYSICS,
    "resilience": {
        "whole": "all parts",
        "unbounded gain": "no limit on a reading's pull",
    },
    "hardened_ablation": {
        "whole": "all parts",
        "frozen profile": "typical week fixed in training",
        "not given the others": "no regression on the other counters",
        "one hour of evidence": "evidence of one hour only",
        "not pooled": "evidence not pooled over counters",
        "later": "two years later, all parts",
        "later, frozen profile": "… typical week fixed in training",
    },
}


def city_title(key: object) -> str:
    """Return the name of the city that a result file calls `key`."""
    return "Münster" if str(key).lower() == "muenster" else str(key).title()
