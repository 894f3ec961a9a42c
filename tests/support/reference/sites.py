"""A registration's sites: what they nominate and what they reduced, in kW."""

from fractions import Fraction

from tests.support.reference import clock
from tests.support.reference.row import ZERO


class Registration:
    def __init__(self, case, sites):
        self.case, self.sites, self.terms = case, sites, sites[0]
        resource = case.resource[self.terms.resource]
        self.area = self.terms.area or resource.area
        self.is_prd = resource.type == "prd"

    def nominated(self, day):
        total = ZERO
        for site in self.sites:
            _, ceiling, level = self._figures(site, day)
            if self._is_gld(site):
                total += min(level * site.loss_factor, ceiling)
            else:
                total += max(0, ceiling - level * site.loss_factor)
        return total

    def reduction(self, start, intervals_in_hour):
        day = clock.day_of(start)
        if self.is_prd and not all(self.case.meters.has_whole_day(site.meter, day) for site in self.sites):
            return ZERO
        total = sum(self._site_reduction(site, start, intervals_in_hour) for site in self.sites)
        return min(max(ZERO, total), sum(self._figures(site, day)[0] for site in self.sites))

    def _site_reduction(self, site, start, intervals_in_hour):
        meters = self.case.meters
        if meters.fine(site.meter, start) is not None:
            average, scale = meters.fine, 1
        else:
            average, scale = meters.hourly, Fraction(12, intervals_in_hour)
        load = average(site.meter, start)
        if load is None:
            return ZERO
        load = max(0, load)
        reduction = self._figures(site, clock.day_of(start))[1] - load * site.loss_factor
        if reduction <= 0 and not self.is_prd:
            return ZERO
        if self._is_gld(site):
            comparison = average(site.meter, start, "comparison_kw")
            if comparison is None:
                return ZERO
            reduction = min(reduction, (comparison - load) * site.loss_factor)
        return reduction * scale

    def _figures(self, site, day):
        """The site's cap, ceiling and registered level in the day's season."""
        if self.is_prd or clock.season(day) == "summer":
            return site.plc_kw, site.plc_kw, site.summer_kw
        if site.winter_peak_kw is None or site.winter_kw is None:
            return ZERO, ZERO, ZERO
        cap = site.winter_peak_kw * self.case.parameter("winter_factor", self.area, day)
        return cap, cap * site.loss_factor, site.winter_kw

    def _is_gld(self, site):
        return site.method == "gld" and not self.is_prd
