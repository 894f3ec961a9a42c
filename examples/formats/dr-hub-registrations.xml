<?xml version="1.0" encoding="UTF-8"?>
<registrations>
  <registration>
    <id>5501</id>
    <summaryInfo>
      <startDate>2028-06-01T00:00:00-04:00</startDate><endDate>2029-05-31T23:59:59-04:00</endDate>
      <zone>BGE</zone><status>CONFIRMED</status>
    </summaryInfo>
    <locationInfo><accountNo>007310</accountNo><capacityLossFactor>1.05</capacityLossFactor><peakLoadContribution>900</peakLoadContribution></locationInfo>
    <locationInfo><accountNo>007311</accountNo><capacityLossFactor>1.05</capacityLossFactor><peakLoadContribution>300</peakLoadContribution></locationInfo>
    <capacityInfo>
      <RPMResourceID>4100</RPMResourceID><measurementMethod>FIRM_SERVICE_LEVEL</measurementMethod>
      <summerManagedLoad>400</summerManagedLoad><leadTime>SHORT_60</leadTime>
    </capacityInfo>
  </registration>
</registrations>
