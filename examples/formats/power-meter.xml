<?xml version="1.0" encoding="UTF-8"?>
<pm:SubmittedMeterValues xmlns:pm="http://www.pjm.com/soa/schemas/external/pm/v1">
  <meterAccount>
    <meterAccountID>31007</meterAccountID>
    <meterValues>
      <intervalValue><startDate>2028-07-18T14:00:00-04:00</startDate><endDate>2028-07-18T18:05:00Z</endDate><mw>182.406</mw></intervalValue>
      <intervalValue><startDate>2028-07-18T18:05:00</startDate><endDate>2028-07-18T18:10:00</endDate><mw>-1.5</mw></intervalValue>
    </meterValues>
  </meterAccount>
</pm:SubmittedMeterValues>
