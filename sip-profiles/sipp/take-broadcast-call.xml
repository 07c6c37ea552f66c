<?xml version="1.0" encoding="UTF-8"?>
<!-- Like take-call, for an invitation that must be marked as a broadcast. -->
<scenario name="take-broadcast-call">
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
      <ereg search_in="body" regexp="&lt;broadcast-ind[^>]*>true&lt;" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=[pid]-[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[icsi];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]"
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
      <log message="[user] joined [$group_id]"/>
    </action>
  </recv>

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
