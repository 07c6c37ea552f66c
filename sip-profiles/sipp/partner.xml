<?xml version="1.0" encoding="UTF-8"?>
<!-- The partner system [partner], whose user [member] meets any criteria. It answers get userlist
     with a second MESSAGE, and takes invitations, short data, alerts and the release notification.
     Each of these counts as one of [calls]. -->
<scenario name="partner">
  <recv request="INVITE" optional="true" next="invitation">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp=";isfocus" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="icsi.(.+)$" check_it="true" assign_to="_,service_id"/>
      <assignstr assign_to="wanted" value="[icsi]"/>
      <strcmp variable="service_id" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp=">(adhoc|adhoc-group-sds-session)&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="resource-lists" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,invitee"/>
      <ereg search_in="body" regexp="calling-user-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,sender"/>
      <assignstr assign_to="wanted" value="[caller]"/>
      <strcmp variable="sender" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;([^>]+)>" check_it="true" assign_to="_,psi"/>
      <assignstr assign_to="wanted" value="sip:[service]-cf@[domain]"/>
      <strcmp variable="psi" variable2="wanted" check_it="true"/>
    </action>
  </recv>

  <recv request="MESSAGE" test="asked" next="list">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;([^>]+)>" check_it="true" assign_to="_,psi"/>
      <assignstr assign_to="wanted" value="sip:[service]-cf@[domain]"/>
      <strcmp variable="psi" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,subject"/>
      <ereg search_in="body" regexp="(get-userlist-[a-z-]+-request|[a-z-]+-release-notification-request|ad-hoc-group-sds|adhoc-alert-ind)" check_it="true" assign_to="_,kind"/>
      <ereg search_in="body" regexp="get-userlist.*participants-criterias?>([^&lt;]+)&lt;/" assign_to="asked,question"/>
      <log message="[partner] got [$kind] for [$subject]"/>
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

  <label id="list"/>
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
    MESSAGE sip:[service]-cf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]-pf@[partner]>;tag=[pid]-[call_number]
    To: <sip:[service]-cf@[domain]>
    Call-ID: list///[call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:[service]-pf@[partner]>
    Accept-Contact: *;+g.3gpp.[icsi];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.[icsi]
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.[service]-info+xml

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    <[service]-request-uri type="Normal"><[service]URI>[$subject]</[service]URI></[service]-request-uri>
    <anyExt>
    <[criteria_name]>[$question]</[criteria_name]>
    [list_ext]
    </anyExt>
    </[service]-Params></[service]info>
    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="[member]"/>
    </list></resource-lists>
    --part--
  ]]></send>

  <recv response="200" next="done">
    <action>
      <log message="[partner] listed [member] for [$question]"/>
    </action>
  </recv>

  <label id="invitation"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:pf@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[icsi];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]"
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP[media_ip_type] [media_ip]
    s=-
    c=IN IP[media_ip_type] [media_ip]
    t=0 0
    [answer]
  ]]></send>

  <recv request="ACK">
    <action>
      <log message="[$invitee] joined [$group_id]"/>
    </action>
  </recv>

  <recv request="BYE">
    <action>
      <ereg search_in="hdr" header="Reason:" regexp="text=&quot;([^&quot;]+)&quot;" check_it="true" assign_to="_,why"/>
      <assignstr assign_to="pair" value="[reason] ~ [$why]"/>
      <ereg search_in="var" variable="pair" regexp="^(.*) ~ \1" check_it="true" assign_to="_"/>
      <log message="[$invitee] was released: [$why]"/>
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

  <label id="done"/>

  <Reference variables="_"/>
</scenario>
