"""Parts from which detectors are built, ours and a plugin's alike."""

from typing import TYPE_CHECKING

from pedtwin._core.lazy import lazy_names

__all__ = [
    "Mahalanobis",
    "SeasonalProfile",
    "Transform",
    "by_mask_pattern",
    "cosine_adam",
    "extend_history",
    "likeliest_sizes",
    "log_offset",
    "mean_counts",
    "slot_medians",
]

if TYPE_CHECKING:
    from pedtwin.components.fitting import cosine_adam
    from pedtwin.components.forecast import likeliest_sizes
    from pedtwin.components.mahalanobis import Mahalanobis
    from pedtwin.components.masked import by_mask_pattern, extend_history
    from pedtwin.components.seasonal import SeasonalProfile, log_offset, mean_counts, slot_medians
    from pedtwin.components.transform import Transform
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "Mahalanobis": ".mahalanobis",
            "SeasonalProfile": ".seasonal",
            "Transform": ".transform",
            "by_mask_pattern": ".masked",
            "cosine_adam": ".fitting",
            "extend_history": ".masked",
            "likeliest_sizes": ".forecast",
            "log_offset": ".seasonal",
            "mean_counts": ".seasonal",
            "slot_medians": ".seasonal",
        },
    )
