<?xml version="1.0" encoding="UTF-8"?>
<!-- Like take-message, for an emergency with the alert indicator. -->
<scenario name="take-emergency-message">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="icsi.mcdata.sds$" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;request-type>ad-hoc-group-sds&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="application/vnd.3gpp.mcdata-signalling" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="resource-lists|participants-criteria" check_it_inverse="true" assign_to="_"/>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,recipient"/>
      <assignstr assign_to="wanted" value="sip:[user]@[domain]"/>
      <strcmp variable="recipient" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-user-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,sender"/>
      <assignstr assign_to="wanted" value="[caller]"/>
      <strcmp variable="sender" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="mcpttp.15" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;adhoc-emergency-ind>true&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="&lt;alert-ind[^>]*>(&lt;[^>]*>)?true&lt;" check_it="true" assign_to="_"/>
      <log message="[user] got a message from [$sender] to [$group_id]"/>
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

  <Reference variables="_"/>
</scenario>
