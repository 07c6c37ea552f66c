<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls [member] and requires reliable provisional responses (RFC 3262), so the request return
     needs a PRACK. -->
<scenario name="call-with-prack">
  <send retrans="500" start_txn="invite"><![CDATA[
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
    Require: 100rel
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

  <recv response="100" optional="true" response_txn="invite"/>

  <recv response="183" rrs="true" response_txn="invite">
    <action>
      <ereg search_in="hdr" header="Require:" regexp="100rel" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="RSeq:" regexp="([0-9]+)" check_it="true" assign_to="_,rseq"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
    </action>
  </recv>

  <send retrans="500" start_txn="prack"><![CDATA[
    PRACK [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 PRACK
    RAck: [$rseq] 1 INVITE
    Content-Length: 0
  ]]></send>

  <!-- The 200 to the INVITE need not wait for the PRACK, so the two may come in either order. -->
  <recv response="200" rrs="true" response_txn="invite" optional="true" next="overtaken">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;([^>]+)>.*;isfocus" check_it="true" assign_to="_,identity"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <log message="[user] is in [$group_id] at [$identity]"/>
    </action>
  </recv>

  <recv response="200" response_txn="prack"/>

  <recv response="200" rrs="true" response_txn="invite" next="answered">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;([^>]+)>.*;isfocus" check_it="true" assign_to="_,identity"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <log message="[user] is in [$group_id] at [$identity]"/>
    </action>
  </recv>

  <label id="overtaken"/>
  <recv response="200" response_txn="prack"/>

  <label id="answered"/>
  <send ack_txn="invite"><![CDATA[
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
    CSeq: 3 BYE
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
