"""Where the files that tests read are."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "tests" / "cases"
SETTLEMENT_EXAMPLE = ROOT / "examples" / "settlement"
