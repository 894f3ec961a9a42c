<?xml version="1.0" encoding="UTF-8"?>
<events>
  <eventSummary>
    <id>660</id>
    <eventSummaryInfo>
      <eventType>Load Management</eventType><zone>BGE</zone><regLeadTime>SHORT_60</regLeadTime>
      <startTime>2028-07-18T14:00:00-04:00</startTime><endTime>2028-07-18T18:00:00-04:00</endTime>
    </eventSummaryInfo>
    <eventDetail>
      <event>
        <eventRegistration><registrationId>5501</registrationId></eventRegistration>
        <startTime>2028-07-18T14:00:00-04:00</startTime><endTime>2028-07-18T16:30:00-04:00</endTime>
      </event>
    </eventDetail>
  </eventSummary>
</events>
