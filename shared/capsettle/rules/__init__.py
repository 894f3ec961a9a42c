"""The tariff: pure functions over Polars frames, with no I/O and no clock.

The folders are the stages of a settlement. Each may import only those before it, which import-linter checks:

    frames/     tools for large frames; no tariff
    steps/      tools for explaining a formula, and for formatting numbers; no tariff
    portfolio/  who owns, has committed and has registered what, on each day
    events/     which intervals PJM called, where, and for which registrations
    measure/    from meter readings to each resource's reduction or output
    assess/     from those MW to each seller's shortfall and Bonus MW
    price/      from MW to the charges and credits of each interval
    capacity/   the charges and credits that accrue by the day
    billing/    from amounts to monthly bills, adjustments and statements

`settlement.py` runs the stages over a whole case. Each formula is followed by the function that explains it
(`..._step`, `..._steps` or `describe...`), and `explain/` puts those steps together to answer a question. The
other files here serve every stage; `bill_lines.py` defines each charge and credit, and says how to add one.

A schema in capitals, such as `LINES`, names a frame's columns. A `with_...` function adds columns to one.
"""
