"""The findings in the words of imports: importers, purchases and origins. Stored keys stay as they are."""

import re
from dataclasses import replace

from tradeflow.panel.direction import WORDS, Words
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.findings import Findings

OUR_TEXT = ("measure", "departure", "estimator", "sample")
"""The columns of tables that hold our own words. Others may hold the user's."""
_TERM = re.compile(
    r"(?<![\w=/.])(?<!omestic )(exporters?|exports|destinations?|dest\.|sales?|sell|sold)(?![\w=/]|\.\w)",
    re.I,
)


def worded(text: str, words: Words) -> str:
    """`text`, which speaks of exports, in `words`. Options' names and domestic sales are left alone."""
    if words == WORDS["exports"]:
        return text
    singular = {"exporter": words.firm, "destination": words.partner, "sale": words.sales.removesuffix("s")}
    terms = singular | {f"{ours}s": f"{theirs}s" for ours, theirs in singular.items()}
    terms |= {"exports": words.trade, "dest.": words.partner, "sell": words.sell, "sold": "bought"}

    def swap(match: re.Match[str]) -> str:
        term = terms[match[0].lower()]
        return term.capitalize() if match[0][0].isupper() else term

    text = re.sub(r"\b([Aa]) (?=origin)", r"\1n ", _TERM.sub(swap, text))
    return re.sub(r"\b(purchases?) in (?=(an|one|two) origin|[A-Z]{3}\b)", rf"\1 {words.to} ", text)


def _exhibit(exhibit: Exhibit, words: Words) -> Exhibit:
    exhibit = replace(exhibit, title=worded(exhibit.title, words), note=worded(exhibit.note, words))
    if not isinstance(exhibit, Table):
        plots = [
            replace(plot, x_label=worded(plot.x_label, words), y_label=worded(plot.y_label, words))
            for plot in exhibit.plots
        ]
        return replace(exhibit, plots=plots)
    frame, labels = exhibit.frame, dict(exhibit.labels)
    for name in frame:
        heading = labels.get(name, name.replace("_", " ").capitalize())
        if worded(heading, words) != heading:
            labels[name] = worded(heading, words)
    ours = {name: [worded(text, words) for text in frame[name]] for name in OUR_TEXT if name in frame}
    return replace(exhibit, frame=frame.assign(**ours), labels=labels)


def in_words(findings: Findings, words: Words) -> Findings:
    """All the prose of `findings`."""
    if words == WORDS["exports"]:
        return findings

    def say(text: str) -> str:
        return worded(text, words)

    other = findings.comparison
    return replace(
        findings,
        summary=say(findings.summary),
        evidence=say(findings.evidence),
        estimates={name: replace(one, label=say(one.label)) for name, one in findings.estimates.items()},
        checks={name: replace(one, says=say(one.says)) for name, one in findings.checks.items()},
        left_out=[rule._replace(reason=say(rule.reason)) for rule in findings.left_out],
        exhibits=[_exhibit(exhibit, words) for exhibit in findings.exhibits],
        comparison=other and other._replace(reason=say(other.reason)),
        conventions={say(name): say(text) for name, text in findings.conventions.items()},
        omitted=[say(text) for text in findings.omitted],
        warnings=[say(text) for text in findings.warnings],
    )
