"""What a meter says about an interval, from readings of any length and version."""

from tests.support.reference import clock


class Meters:
    def __init__(self, readings):
        by_version = sorted(readings, key=lambda row: 1 if row.version is None else row.version)
        self.latest = {(row.meter, row.start, row.minutes): row for row in by_version}

    def fine(self, meter, start, column="kw"):
        """The interval's average from data of five minutes or finer."""
        minutes = [self._value(meter, start + m * clock.MINUTE, 1, column) for m in range(5)]
        return _mean(minutes) if None not in minutes else self._value(meter, start, 5, column)

    def covering(self, meter, start, column="kw"):
        """The finest value that covers the interval."""
        coarse = (self._value(meter, start - start % (m * clock.MINUTE), m, column) for m in (15, 30, 60))
        return next((kw for kw in (self.fine(meter, start, column), *coarse) if kw is not None), None)

    def hourly(self, meter, start, column="kw"):
        values = [self.covering(meter, each, column) for each in clock.intervals_of_hour(start)]
        return None if None in values else _mean(values)

    def has_whole_day(self, meter, day):
        return all(self.covering(meter, start) is not None for start in clock.intervals_of_day(day))

    def _value(self, meter, start, minutes, column):
        row = self.latest.get((meter, start, minutes))
        return getattr(row, column) if row else None


def _mean(values):
    return sum(values) / len(values)
