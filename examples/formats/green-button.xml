<?xml version="1.0" encoding="UTF-8"?>
<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">
  <entry>
    <link rel="self" href="UsagePoint/7310"/>
    <content>
      <espi:UsagePoint><espi:ServiceCategory><espi:kind>0</espi:kind></espi:ServiceCategory></espi:UsagePoint>
    </content>
  </entry>
  <entry>
    <link rel="self" href="UsagePoint/7310/MeterReading/1"/>
    <link rel="related" href="ReadingType/1"/>
    <content>
      <espi:MeterReading/>
    </content>
  </entry>
  <entry>
    <link rel="self" href="ReadingType/1"/>
    <content>
      <espi:ReadingType>
        <espi:flowDirection>1</espi:flowDirection><espi:powerOfTenMultiplier>0</espi:powerOfTenMultiplier><espi:uom>72</espi:uom>
      </espi:ReadingType>
    </content>
  </entry>
  <entry>
    <link rel="self" href="UsagePoint/7310/MeterReading/1/IntervalBlock/1"/>
    <content>
      <espi:IntervalBlock>
        <espi:IntervalReading>
          <espi:timePeriod><espi:duration>900</espi:duration><espi:start>1847556000</espi:start></espi:timePeriod>
          <espi:value>81250</espi:value>
        </espi:IntervalReading>
        <espi:IntervalReading>
          <espi:timePeriod><espi:duration>900</espi:duration><espi:start>1847556900</espi:start></espi:timePeriod>
          <espi:value>2000</espi:value>
        </espi:IntervalReading>
      </espi:IntervalBlock>
    </content>
  </entry>
  <entry>
    <link rel="self" href="UsagePoint/7310/MeterReading/2"/>
    <link rel="related" href="ReadingType/2"/>
    <content>
      <espi:MeterReading/>
    </content>
  </entry>
  <entry>
    <link rel="self" href="ReadingType/2"/>
    <content>
      <espi:ReadingType>
        <espi:flowDirection>19</espi:flowDirection><espi:powerOfTenMultiplier>3</espi:powerOfTenMultiplier><espi:uom>72</espi:uom>
      </espi:ReadingType>
    </content>
  </entry>
  <entry>
    <link rel="self" href="UsagePoint/7310/MeterReading/2/IntervalBlock/1"/>
    <content>
      <espi:IntervalBlock>
        <espi:IntervalReading>
          <espi:timePeriod><espi:duration>900</espi:duration><espi:start>1847556000</espi:start></espi:timePeriod>
          <espi:value>0</espi:value>
        </espi:IntervalReading>
        <espi:IntervalReading>
          <espi:timePeriod><espi:duration>900</espi:duration><espi:start>1847556900</espi:start></espi:timePeriod>
          <espi:value>5</espi:value>
        </espi:IntervalReading>
      </espi:IntervalBlock>
    </content>
  </entry>
</feed>
