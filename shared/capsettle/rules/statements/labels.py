"""Bill lines as the tariff writes them."""

_WORDS = {"lse": "LSE", "prd": "PRD"}


def label(line: str) -> str:
    """`lse_non_curtailment_credit` is `LSE Non-Curtailment Credit`."""
    return " ".join(_WORDS.get(word, word.capitalize()) for word in line.split("_")).replace("Non ", "Non-")
