<?xml version="1.0" encoding="UTF-8"?>
<ep:EmergencyProcedures xmlns:ep="http://www.pjm.com/external/schemas/emergencyprocedures/v1">
  <EmergencyMessage>
    <messageId>7001</messageId>
    <messageType>Pre-Emergency Load Mgmt Reduction Action</messageType>
    <pjmDrill>false</pjmDrill>
    <priority>Action</priority>
    <effectiveStartTime>2028-07-18T18:00Z</effectiveStartTime>
    <effectiveEndTime>2028-07-18T22:00Z</effectiveEndTime>
    <Region>
      <LoadManagementDetail><canceledTimestamp>2028-07-18T20:00Z</canceledTimestamp><leadTime>Quick_30</leadTime></LoadManagementDetail>
      <LoadManagementDetail><canceledTimestamp>2028-07-18T20:30Z</canceledTimestamp><leadTime>Long_120</leadTime></LoadManagementDetail>
      <regionName>BC</regionName>
    </Region>
    <Region><regionName>FE-AP</regionName></Region>
  </EmergencyMessage>
  <EmergencyMessage>
    <messageId>7002</messageId>
    <messageType>Voltage Reduction Action - Capacity Emergency - NERC EEA 2</messageType>
    <canceledTimestamp>2028-07-18T19:40:00Z</canceledTimestamp>
    <pjmDrill>false</pjmDrill>
    <priority>Action</priority>
    <effectiveStartTime>2028-07-18T19:00:00Z</effectiveStartTime>
    <Region><regionName>PJM-RTO</regionName></Region>
  </EmergencyMessage>
  <EmergencyMessage>
    <messageId>7003</messageId>
    <messageType>Manual Load Dump Action</messageType>
    <pjmDrill>true</pjmDrill>
    <priority>Action</priority>
    <effectiveStartTime>2028-07-17T14:00Z</effectiveStartTime>
    <effectiveEndTime>2028-07-17T15:00Z</effectiveEndTime>
    <Region><regionName>PJM-RTO</regionName></Region>
  </EmergencyMessage>
</ep:EmergencyProcedures>
