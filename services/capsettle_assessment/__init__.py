"""The assessment service: from readings to each seller's expected, actual, shortfall and Bonus MW.

The first stage, `measuring`, is the heavy one and is shared out by shard. The second, `assessing`,
needs every resource of an interval at once, and is small.
"""
