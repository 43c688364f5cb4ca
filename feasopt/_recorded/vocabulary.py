"""What simulation tools and spreadsheets call things."""

from __future__ import annotations

import re

from feasopt._recorded.columns import fold

_NUMBERED = r"[\W_]*(no|nr|num|number|id|idx|index)?\W*"
_KINDS = {
    "replication": (
        # R reads "[run number]" as "X.run.number.".
        rf"(x\.)?\W*(rep|repl|replica|replication|replicate|repetition|reali[sz]ation|run|trial)"
        rf"{_NUMBERED}"
    ),
    # Mesa counts replications by this name, but in other files it counts steps.
    "iteration": rf"\W*(iter|iteration){_NUMBERED}",
    "seed": r"\W*((random|rand|rng|run|the)[\W_]*)?seed(set|[\W_]*(no|number|value))?\W*|rng",
    "step": r"(x\.)?\W*((sim|time)[\W_]*)?(steps?|ticks?|time|t|clock|period|vectime)\W*",
    # Those of the steps that are surely counted, and are no durations.
    "tick": r"(x\.)?\W*((sim|time)[\W_]*)?(steps?|ticks?)\W*",
    "agent": rf"who|(agent|unique)[\W_]*id|agent{_NUMBERED}",
    # A column that tells appended batches of replications apart, and not systems.
    "batch": rf"\W*(batch|date(time)?|timestamp|file(name)?|source|session|job|host){_NUMBERED}",
    "metric": r"metric|measure|name|key|variable|statistic|stat|kpi|output|indicator|response",
    "value": r"value|values|val|result|vecvalue",
    # Blank names, and what pandas calls an index that was saved as a column.
    "index": r"|#|index|unnamed: \d+",
    "summary": (
        r"((grand|overall|sub) ?)?(total|sum|mean|average|avg)s?[.:]?"
        r"|(summary|overall|median|min(imum)?|max(imum)?|count|var(iance)?|half[ -]?width"
        r"|sd|std|st(d|andard)?\.? ?dev(iation)?)[.:]?"
    ),
    # #N/A, #REF! and their like, in any language; LibreOffice's; and a column that was too narrow.
    "error": r"#(n/[abd]|nv|[¡¿]?[^\W\d][\w/.]*[!?])|err:\d{3}|###+",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _KINDS.items()}
# What NumPy, gnuplot, MATLAB and C put before a comment, and so before a header.
COMMENT = re.compile(r"^(#+|%+|//)\s*")
COUNTERS = ("replication", "iteration")
OMNET_RECORDS = ("run", "type", "attrname", "attrvalue")


def is_a(name: object, *kinds: str) -> bool:
    """Tell whether a heading or a cell is of one of these kinds."""
    return any(_PATTERNS[kind].fullmatch(fold(name)) for kind in kinds)
