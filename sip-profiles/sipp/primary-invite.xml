<?xml version="1.0" encoding="UTF-8"?>
<!-- The system [partner] invites our [member] to the [group] of its [caller], and ends the leg
     after [hold]. -->
<scenario name="primary-invite">
  <send retrans="500"><![CDATA[
    INVITE sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]-cf@[partner]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:session-[pid]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[icsi];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]";isfocus
    P-Asserted-Identity: <sip:[service]-cf@[partner]>
    Accept-Contact: *;+g.3gpp.[icsi];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.[icsi]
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
    <[service]-request-uri type="Normal"><[service]URI>[member]</[service]URI></[service]-request-uri>
    <[service]-calling-user-id type="Normal"><[service]URI>[caller]</[service]URI></[service]-calling-user-id>
    <[service]-calling-group-id type="Normal"><[service]URI>[group]</[service]URI></[service]-calling-group-id>
    </[service]-Params></[service]info>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>

  <recv response="183" optional="true">
    <action>
      <ereg search_in="hdr" header="P-Answer-State:" regexp="Unconfirmed" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <recv response="180" optional="true"/>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;([^>]+)>" check_it="true" assign_to="_,psi"/>
      <assignstr assign_to="wanted" value="sip:[service]-pf@[domain]"/>
      <strcmp variable="psi" variable2="wanted" check_it="true"/>
      <ereg search_in="hdr" header="P-Answer-State:" regexp="Confirmed" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:[service]-cf@[partner]>;tag=[pid]-[call_number]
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
    From: <sip:[service]-cf@[partner]>;tag=[pid]-[call_number]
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
