<?xml version="1.0" encoding="UTF-8"?>
<!-- Follows who is in [group] (RFC 4575) until it is released. [session] is its session identity,
     which the caller prints. -->
<scenario name="subscribe">
  <send retrans="500"><![CDATA[
    SUBSCRIBE [session] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <[session]>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[service];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]"
    Accept-Contact: *;+g.3gpp.[service];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Event: conference
    Accept: application/conference-info+xml
    Expires: 4294967295
    Content-Type: application/vnd.3gpp.[service]-info+xml
    Content-Length: [len]

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    <[service]-request-uri type="Normal"><[service]URI>[group]</[service]URI></[service]-request-uri>
    </[service]-Params></[service]info>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Expires:" regexp="[1-9]" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <label id="next"/>
  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Event:" regexp="conference" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;conference-info [^>]*entity=&quot;([^&quot;]+)&quot;.*(&lt;users.*)&lt;/conference-info>" check_it="true" assign_to="_,group_id,users"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <ereg search_in="hdr" header="Subscription-State:" regexp="(active|terminated)" check_it="true" assign_to="_,state"/>
      <strcmp variable="state" value="terminated" assign_to="goes_on"/>
      <log message="[user] sees [$users]"/>
    </action>
  </recv>

  <send test="goes_on" next="next"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <Reference variables="_"/>
</scenario>
