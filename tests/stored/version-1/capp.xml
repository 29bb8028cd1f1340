<?xml version="1.0"?>
<profido>
  <capp>
    <ph>
      <states> 3 </states>
      <pi> 0.7 0.3 0.0 </pi>
      <d0> -3.0 1.0 1.0
        0.0 -1.0 0.5
        0.0 0.0 -0.2 </d0>
    </ph>
    <arima>
      <arcount> 1 </arcount>
      <ar> 0.6 </ar>
      <macount> 1 </macount>
      <ma> 0.2 </ma>
      <d> 0.0 </d>
      <variance> 0.5 </variance>
      <mean> 0.0 </mean>
    </arima>
  </capp>
</profido>
