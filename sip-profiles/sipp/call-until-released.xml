<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls whoever meets [criteria], and stays until the server releases the group for [reason].
     Meanwhile users can move in and out. -->
<scenario name="call-until-released">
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
    <anyExt><[criteria_name]>[criteria]</[criteria_name]></anyExt>
    </[service]-Params></[service]info>
    --part--
  ]]></send>

  <recv response="100" optional="true"/>
  <recv response="183" optional="true"/>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;([^>]+)>.*;isfocus" check_it="true" assign_to="_,identity"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="participants-criterias?>([^&lt;]+)" check_it="true" assign_to="_,echo"/>
      <assignstr assign_to="wanted" value="[criteria]"/>
      <strcmp variable="echo" variable2="wanted" check_it="true"/>
      <log message="[user] is in [$group_id] at [$identity]"/>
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

  <recv request="BYE">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="text=&quot;([^&quot;]+)&quot;" check_it="true" assign_to="_,why"/>
      <assignstr assign_to="pair" value="[reason] ~ [$why]"/>
      <ereg search_in="var" variable="pair" regexp="^(.*) ~ \1" check_it="true" assign_to="_"/>
      <log message="[user] was released: [$why]"/>
    </action>
  </recv>

  <send><![CDATA[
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
