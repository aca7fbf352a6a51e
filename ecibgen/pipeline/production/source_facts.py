"""What `plan` and the report say of each scene."""

import textwrap

from ecibgen.imagery.scene import budget_of
from ecibgen.ortho.placement import PlacedScene
from ecibgen.results import SourceSummary

_FACTS = {
    "bands": "bands",
    "acquired": "acquired",
    "sensor": "sensor",
    "absolute_accuracy": "accuracy",
    "license": "license",
    "masks": "masked",
}


def describe_source(placed: PlacedScene) -> SourceSummary:
    metadata, account = placed.scene.metadata, placed.scene.account
    assert account
    budget = budget_of(placed.scene)
    day, first_line = metadata.acquired, metadata.license.text.strip().splitlines()[0] if metadata.license else None
    return SourceSummary(
        name=metadata.name,
        product=account.product,
        files=tuple(map(str, account.files)),
        bands=account.bands,
        sensor=metadata.sensor,
        acquired=f"{day[:4]}-{day[4:6]}-{day[6:8]}",
        accuracy=round(metadata.absolute_accuracy, 2),
        accuracy_terms={name: round(metres, 2) for name, metres in budget.terms.items()},
        measured_accuracy=round(budget.measured[0], 2) if budget.measured else None,
        check_points=budget.measured[1] if budget.measured else 0,
        license=first_line and textwrap.shorten(first_line, 80, placeholder="..."),
        masked=round(placed.clouds.area / placed.footprint.area, 4),
        collar=round(account.collar, 4),
        origins={shown: account.origins[name] for name, shown in _FACTS.items() if name in account.origins},
    )
