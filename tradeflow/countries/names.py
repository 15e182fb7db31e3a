"""Country names to ISO-3, whatever their case, accents, punctuation and word order. Never by likeness."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from tradeflow.countries.register import register, two_letter_codes
from tradeflow.countries.spellings import AMBIGUOUS, FILLERS, FORMS_OF_STATE, SAME_WORD, SPELLINGS
from tradeflow.formats.words import fold

LANGUAGES = ("en", "es", "pt", "pt_PT", "fr", "de", "it", "nl", "tr", "pl", "id", "ru", "ar", "zh", "ja")

_SAME = {variant: word for word, variants in SAME_WORD.items() for variant in variants.split()}
_FILLERS = frozenset(FILLERS.split())
_FORMS = frozenset(FORMS_OF_STATE.split())
_EXACT_ONLY = ("CHN", "DMA", "GEO")
"""With a form of state beside them, these names may mean Taiwan, the Dominican Republic or South Georgia."""
_TITLE = re.compile(r" *(republica|reino|confederacion|principado|region administrativa especial)\b(?!.*dem)")
"""An official title after a name, as in Suiza (Confederación)."""
_SHORTEST_FIELD = 14
"""A label this long may have been cut off by the width of its field."""
_FREE_ZONE = re.compile(
    r"\b(zonas? francas?|zones? franches?|free (trade )?zones?|z ?f|ftz|xcf|serbest bolge(si)?)\b"
)


class _Index(NamedTuple):
    """A key that fits two countries leads to None."""

    letters: dict[str, str | None]
    words: dict[tuple[str, ...], str | None]
    in_order: list[tuple[list[str], str | None]]


def plain(text: str) -> str:
    """Lower case, without accents or a possessive's apostrophe."""
    return fold(re.sub(r"['\u2019`]s\b", "s", text.casefold()))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(name))


def _bag(words: list[str]) -> tuple[str, ...]:
    kept = [word for word in words if word not in _FILLERS]
    return tuple(sorted(_SAME.get(word, word) for word in kept) if len(kept) > 1 else kept)


def _known_names() -> Iterator[tuple[str, str]]:
    from babel import Locale
    from countryinfo import all_countries

    for code, entry in register().items():
        yield entry.name, code
    for language in LANGUAGES:
        names = Locale.parse(language).territories
        yield from ((names[short], code) for short, code in two_letter_codes().items() if short in names)
    for country in all_countries():
        facts = country.info()
        code = facts.get("ISO", {}).get("alpha3")
        if code in register():
            yield from ((name, code) for name in facts.get("altSpellings", ()) if len(name) > 3)


@cache
def _index() -> _Index:
    index = _Index({}, {}, [])
    for name, country in _known_names():
        words = _words(name)
        letters, bag = "".join(words), _bag(words)
        index.letters[letters] = country if index.letters.get(letters, country) == country else None
        index.words[bag] = country if index.words.get(bag, country) == country else None
        index.in_order.append((words, country))
    for code, names in [*SPELLINGS.items(), (None, AMBIGUOUS)]:
        for words in map(_words, names.split(";")):
            index.letters["".join(words)] = index.words[_bag(words)] = code
            index.in_order.append((words, code))
    index.in_order[:] = [([word for word in words if word not in _FILLERS], c) for words, c in index.in_order]
    return index


def _whole(name: str) -> str | None:
    index, words = _index(), _words(name)
    if "".join(words) in index.letters:
        return index.letters["".join(words)]
    bag = _bag(words)
    if bag in index.words:
        return index.words[bag]
    country = index.words.get(tuple(word for word in bag if word not in _FORMS))
    return None if country in _EXACT_ONLY else country


def by_name(name: str) -> str | None:
    """The country of this name. "Países Bajos (Holanda)" has one, since all its parts name the same."""
    if not _words(name):
        return None
    name = re.sub(r"^\d{1,4}[-.: ]+(?=[^\W\d])", "", name)  # A national code before the name.
    parts = [part for part in re.split(r"[][()/]| - ", name) if _words(part) and not part.strip().isdigit()]
    if parts and _whole(parts[0]) not in (*_EXACT_ONLY, "COG", "GIN", None):
        parts = parts[:1] + [part for part in parts[1:] if _whole(part) or not _TITLE.match(plain(part))]
    named = {_whole(part) or _code_beside_a_name(part, len(parts)) for part in parts}
    return _whole(name) or (named.pop() if len(named) == 1 else None)


def _code_beside_a_name(part: str, parts: int) -> str | None:
    code = part.strip() if parts > 1 else ""
    return code if code in register() else two_letter_codes().get(code)


def by_abbreviation(name: str) -> str | None:
    """The only country whose name, word for word, is shortened to this: "Polinesia fran."

    A word counts as shortened only before a full stop, or at the end of a long label. A lone word never does.
    """
    found = re.findall(r"([^\W_]+)(\.?)", plain(name))
    if found and len(name) >= _SHORTEST_FIELD:
        found[-1] = (found[-1][0], ".")
    given = [(word, bool(stop)) for word, stop in found if word not in _FILLERS]
    telling = [word for word, _ in given if len(word) >= 4 and _SAME.get(word, word) not in _FORMS]
    if len(given) < 2 or not telling:
        return None
    fitting = {
        country
        for words, country in _index().in_order
        if len(words) == len(given)
        and all(
            (shortened and full.startswith(word)) or _SAME.get(full, full) == _SAME.get(word, word)
            for full, (word, shortened) in zip(words, given, strict=True)
        )
    }
    return fitting.pop() if len(fitting) == 1 else None


def is_free_zone(label: str) -> bool:
    """Whether the label says that it is a free zone. XCF is Colombia's code for them."""
    return _FREE_ZONE.search(" ".join(_words(label))) is not None
