"""The assessment service: from readings to each seller's expected, actual, shortfall and Bonus MW.

Start at `wiring`. `handlers` store what arrives and enqueue `work_items`. The first stage, `measuring`, is
the heavy one, and workers divide it by shard. The second, `assessing`, needs all of an interval's resources
at once, is small, and publishes `IntervalAssessed`.
"""
