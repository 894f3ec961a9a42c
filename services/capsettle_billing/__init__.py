"""The billing service: charges, the stop-loss, credits, the ledger and bills."""
