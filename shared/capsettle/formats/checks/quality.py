"""A case's readings get the same second look as a submission's."""

from capsettle.contracts.findings import Finding
from capsettle.formats.quality import quality_findings
from capsettle.rules.case import Case


def findings(case: Case) -> list[Finding]:
    return quality_findings(case.readings, case.registrations)
