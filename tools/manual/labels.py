"""What the docs call the variants of experiments. The result files keep their short names."""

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
        ("", "no conservation"),
        (" chance", "no conservation, another seed"),
        (" junctions", "conserved at junctions"),
        (" turns", "conserved over turns too"),
    )
}
_RULES = {
    "sigma3": "mean + 3σ",
    "sigma5": "mean + 5σ",
    "split": "fixed conformal",
    "adaptive": "adaptive conformal",
}
LABELS = {
    "ablations": _TWIN,
    "physics": _PHYSICS,
    "physics_simulated": _PHYSICS,
    "threshold_rules": _RULES,
    "pandemic": {
        f"{model} {rule}": f"`{model}`, {title}"
        for model in ("twin", "gdn", "mtscid")
        for rule, title in _RULES.items()
    },
    "factorial": {
        "neither": "no conservation",
        "loss only": "in the training loss only",
        "score only": "in the score only",
        "both": "in both",
    },
    "resilience": {
        "whole": "the whole hardened twin",
        "unbounded gain": "no limit on a reading's pull",
    },
    "hardened_ablation": {
        "whole": "the whole hardened twin",
        "frozen profile": "typical week fixed in training",
        "no recent residuals": "forecast ignores the last hours",
        "no city factor": "forecast ignores the other counters",
        "one dispersion": "the same dispersion at all hours",
        "not given the others": "no regression on the other counters",
        "one hour of evidence": "evidence of one hour only",
        "not pooled": "evidence not pooled over counters",
        "later": "two years later: the whole",
        "later, frozen profile": "… typical week fixed in training",
        "later, no city factor": "… forecast ignores the other counters",
    },
}
