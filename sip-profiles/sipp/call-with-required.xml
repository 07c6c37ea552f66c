<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls [member] and [other], who are both required to acknowledge. The 200 must name [other],
     and nobody else, as missing. Releases the call after [hold]. -->
<scenario name="call-with-required">
  <send retrans="500"><![CDATA[
    INVITE sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[icsi];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]"
    Accept-Contact: *;+g.3gpp.[icsi];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[icsi]
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    [offer]

    --part
    Content-Type: application/vnd.3gpp.[service]-info+xml

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    [session_type]
    <anyExt><required xmlns="urn:muster:ext:1.0"><user>[member]</user><user>[other]</user></required></anyExt>
    </[service]-Params></[service]info>
    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="[member]"/>
    <entry uri="[other]"/>
    </list></resource-lists>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>
  <recv response="183" optional="true"/>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;([^>]+)>.*;isfocus" check_it="true" assign_to="_,identity"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <ereg search_in="body" regexp="&lt;non-acknowledged[^>]*>&lt;[^>]*>([^&lt;]+)&lt;[^>]*>&lt;/non-acknowledged[^>]*>&lt;/" check_it="true" assign_to="_,missing"/>
      <ereg search_in="body" regexp="/non-acknowledged-user>&lt;non-acknowledged" check_it_inverse="true" assign_to="_"/>
      <assignstr assign_to="wanted" value="[other]"/>
      <strcmp variable="missing" variable2="wanted" check_it="true"/>
      <log message="[user] is in [$group_id] at [$identity] without [$missing]"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <pause/>

  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 BYE
    Reason: SIP;cause=200;text="User requested release"
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="CSeq:" regexp="BYE" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
