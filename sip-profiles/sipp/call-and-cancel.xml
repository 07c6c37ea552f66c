<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls [member], and gives up as soon as the request return has come. -->
<scenario name="call-and-cancel">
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
    <[service]-request-uri type="Normal"><[service]URI>[group]</[service]URI></[service]-request-uri>
    </[service]-Params></[service]info>
    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="[member]"/>
    </list></resource-lists>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="183">
    <action>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <ereg search_in="hdr" header="Via:" regexp=".+" check_it="true" assign_to="via"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    CANCEL sip:[service]-pf@[domain] SIP/2.0
    Via:[$via]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 CANCEL
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="CSeq:" regexp="CANCEL" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <recv response="487"/>

  <send><![CDATA[
    ACK sip:[service]-pf@[domain] SIP/2.0
    Via:[$via]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>

  <Reference variables="_"/>
</scenario>
