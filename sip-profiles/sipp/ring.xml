<?xml version="1.0" encoding="UTF-8"?>
<!-- Lets a call from [caller] ring until the server cancels it. -->
<scenario name="ring">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp=";isfocus" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="icsi.(.+)$" check_it="true" assign_to="_,service_id"/>
      <assignstr assign_to="wanted" value="[icsi]"/>
      <strcmp variable="service_id" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp=">(adhoc|adhoc-group-sds-session)&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=(audio [1-9][0-9]* RTP/S?AVP 0|message [1-9][0-9]* TCP/MSRP)" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="resource-lists" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,recipient"/>
      <assignstr assign_to="wanted" value="sip:[user]@[domain]"/>
      <strcmp variable="recipient" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-user-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,sender"/>
      <assignstr assign_to="wanted" value="[caller]"/>
      <strcmp variable="sender" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <ereg search_in="hdr" header="CSeq:" regexp="([0-9]+)" check_it="true" assign_to="_,number"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 180 Ringing
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[icsi];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]"
    Content-Length: 0
  ]]></send>

  <recv request="CANCEL">
    <action>
      <log message="[user] missed [$group_id]"/>
    </action>
  </recv>

  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
    SIP/2.0 487 Request Terminated
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    CSeq: [$number] INVITE
    Content-Length: 0
  ]]></send>

  <recv request="ACK"/>

  <Reference variables="_"/>
</scenario>
