"""Which region each destination belongs to, and which destinations are left out."""

from pathlib import Path
from typing import NamedTuple

from tradeflow.countries import resolve
from tradeflow.countries.traits import Countries
from tradeflow.errors import InputError, unknown
from tradeflow.formats.table import read_side_table
from tradeflow.models.multiproduct.options import MomentOptions
from tradeflow.moments.destinations import usable_destinations
from tradeflow.panel.panel import Panel

REST = "ROW"
LATIN_AMERICA = "Latin America and the Caribbean"
EXCLUDED, HOME, NO_COUNTRY = (
    "Excluded destinations",
    "The home country",
    "Free zones and unmatched destinations",
)


class Assignment(NamedTuple):
    """The lists follow `Panel.destinations`."""

    names: list[str]
    """The regions in the order of the report."""
    region: list[str]
    left_out: list[str | None]
    warnings: list[str]


def _key(label: str, world: Countries, panel: Panel) -> str:
    """What a user's label and the panel's have in common."""
    if label in panel.destinations:
        return world.identify(label) or label
    return world.identify(label) or resolve(label) or label


def _listed_regions(path: Path, world: Countries, panel: Panel) -> dict[str, str]:
    table = read_side_table(path, text=("destination", "region"))
    rows = table.rows[["destination", "region"]]
    rows = rows.assign(destination=[_key(label, world, panel) for label in rows["destination"]])
    rows = rows.drop_duplicates()  # A country may be listed under each of its spellings.
    table.check_keys(rows[["destination"]], remedy="Keep one row, since it cannot have a second region")
    table.refuse(rows["region"] == "", "there is no region", "Fill it in, or remove the row")
    return dict(zip(rows["destination"], rows["region"], strict=True))


def _home_region(home: str, keys: list[str], world: Countries) -> dict[str, str]:
    """Latin America and the Caribbean, as in the paper, for a country there; for any other, its continent."""
    traits = world.traits([home, *keys])
    if traits["region"].iloc[0] == LATIN_AMERICA:
        return dict.fromkeys(traits.index[traits["region"] == LATIN_AMERICA], "LAC")
    continent = traits["continent"].iloc[0]
    if not isinstance(continent, str):
        raise InputError(f"The continent of {home} is unknown. Give the regions with --set regions=FILE.")
    return dict.fromkeys(traits.index[traits["continent"] == continent], continent.replace(" ", "_"))


def assign_regions(panel: Panel, world: Countries, options: MomentOptions) -> Assignment:
    """A destination that the `regions` file names is kept, even if it is no country."""
    if options.regions is None and options.home is None:
        raise InputError(
            "The regions are unknown. Name the exporting country with --set home=COUNTRY, such as COL, to "
            "set its region against the rest; or give --set regions=FILE, with the columns destination "
            "and region."
        )
    usable = usable_destinations(panel, world, options.home, count=False)
    keys = [key or label for key, label in zip(usable.keys, panel.destinations, strict=True)]
    warnings = []
    if options.regions is None:
        listed = _home_region(str(usable.home), keys, world)
    else:
        listed = _listed_regions(options.regions, world, panel)
        if not set(listed) & set(keys):
            raise InputError(
                f"{options.regions} names none of the records' destinations.\n"
                f"Write them as the panel does: {', '.join(panel.destinations[:5])} and so on."
            )
        if strange := [key for key in listed if key not in keys and world.identify(key) is None]:
            warnings.append(f"The regions file names destinations that match nothing: {', '.join(strange)}.")
    excluded = {_key(label, world, panel) for label in options.exclude}
    if absent := sorted(excluded - set(keys)):
        raise unknown("destination to exclude", absent[0], panel.destinations)

    def reason(key: str, is_country: bool) -> str | None:
        if key in excluded or key == usable.home:
            return HOME if key == usable.home else EXCLUDED
        return None if is_country or key in listed else NO_COUNTRY

    names = sorted(dict.fromkeys([*listed.values(), REST]), key=lambda name: name == REST)
    reasons = [reason(key, found is not None) for key, found in zip(keys, usable.keys, strict=True)]
    return Assignment(names, [listed.get(key, REST) for key in keys], reasons, warnings)
