<?xml version="1.0" encoding="UTF-8"?>
<intervalDataList>
  <intervalData>
    <summaryInfo><registrationId>5501</registrationId><EDCAccountNumber>007310</EDCAccountNumber></summaryInfo>
    <measurementInfo><timestamp>2028-07-18T14:05:00-04:00</timestamp><type>FIVE_MINUTE_LOAD</type><UOM>KW</UOM><value>330</value></measurementInfo>
    <measurementInfo><timestamp>2028-07-18T14:10:00-04:00</timestamp><type>FIVE_MINUTE_LOAD</type><UOM>KW</UOM><value>305.25</value></measurementInfo>
  </intervalData>
</intervalDataList>
