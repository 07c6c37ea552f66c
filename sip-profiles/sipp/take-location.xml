<?xml version="1.0" encoding="UTF-8"?>
<!-- Takes a location configuration or a report for [user], or answers a location request with a
     report. -->
<scenario name="take-location">
  <recv request="MESSAGE" test="asked" next="report">
    <action>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,recipient"/>
      <assignstr assign_to="wanted" value="sip:[user]@[domain]"/>
      <strcmp variable="recipient" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="&lt;(Configuration|Request|Report) " check_it="true" assign_to="_,kind"/>
      <ereg search_in="body" regexp="&lt;Request RequestId=&quot;([^&quot;]+)&quot;" assign_to="asked,id"/>
      <ereg search_in="body" regexp="&lt;location-info.*&lt;/location-info>" check_it="true" assign_to="document"/>
      <log message="[user] got a [$kind]: [$document]"/>
    </action>
  </recv>

  <send next="done"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="report"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <!-- SIPp matches a Call-ID by what follows "///", so this request is new to the server and
       still belongs to this call. -->
  <send retrans="500"><![CDATA[
    MESSAGE sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: report///[call_id]
    CSeq: 1 MESSAGE
    Accept-Contact: *;+g.3gpp.[service];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Content-Type: application/vnd.3gpp.[service]-location-info+xml
    Content-Length: [len]

    <location-info xmlns="urn:3gpp:ns:[service]LocationInfo:1.0">
    <Report ReportID="[$id]" ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>
    <longitude type="Normal"><threebytes>[longitude]</threebytes></longitude>
    <latitude type="Normal"><threebytes>[latitude]</threebytes></latitude>
    </CurrentCoordinate></CurrentLocation></Report>
    </location-info>
  ]]></send>

  <recv response="200"/>

  <label id="done"/>

  <Reference variables="_"/>
</scenario>
