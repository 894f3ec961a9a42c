"""Every check on a case. Errors and findings are reported in the order of these lists."""

from collections.abc import Callable, Iterable

from capsettle.contracts.findings import Finding
from capsettle.rules.case import Case
from capsettle.validation import (
    commitments,
    daily_charges,
    dispatches,
    events,
    generators,
    nominations,
    payments,
    prd_transfers,
    readings,
    references,
    registrations,
    replacements,
)

Check = Callable[[Case], Iterable[Finding]]

# What these find stops a settlement.
ERROR_CHECKS: tuple[Check, ...] = (
    daily_charges.daily_charge_errors,
    registrations.prd_and_demand_errors,
    commitments.removed_resource_errors,
    commitments.ownership_errors,
    payments.auction_sale_errors,
    prd_transfers.transfer_errors,
    commitments.product_errors,
    references.reference_errors,
    registrations.registration_errors,
    replacements.replacement_errors,
    generators.overlapping_operation_errors,
    dispatches.maintenance_errors,
    generators.unit_errors,
    registrations.winter_peak_errors,
)
# What these find is reported, and the settlement goes on.
FINDING_CHECKS: tuple[Check, ...] = (
    daily_charges.uncommitted_position_findings,
    commitments.missing_icap_findings,
    payments.unknown_seller_findings,
    prd_transfers.transfer_findings,
    commitments.missing_approval_findings,
    readings.reading_findings,
    references.reference_findings,
    events.dispatch_findings,
    registrations.registration_findings,
    registrations.superseded_site_findings,
    replacements.replacement_findings,
    dispatches.unusual_test_findings,
    dispatches.maintenance_findings,
    dispatches.substitution_findings,
    dispatches.partial_day_findings,
    registrations.winter_peak_findings,
    events.action_findings,
    nominations.nomination_findings,
    commitments.similar_seller_findings,
    commitments.late_efficiency_findings,
)


def case_errors(case: Case) -> list[Finding]:
    return [error for check in ERROR_CHECKS for error in check(case)]


def case_findings(case: Case) -> list[Finding]:
    return [finding for check in FINDING_CHECKS for finding in check(case)]
