"""The last stage: monthly bills, adjustments to issued ones, and statements. Start at `bills.bills`."""
