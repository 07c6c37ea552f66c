<?xml version="1.0" encoding="UTF-8"?>
<!-- Takes an emergency alert for [user] or its receipt; if [active] is false, a cancellation or its
     receipt. -->
<scenario name="take-alert">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="hdr" header="Resource-Priority:" regexp="mcpttp.15" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,recipient"/>
      <assignstr assign_to="wanted" value="sip:[user]@[domain]"/>
      <strcmp variable="recipient" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-user-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,sender"/>
      <assignstr assign_to="wanted" value="[caller]"/>
      <strcmp variable="sender" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="&lt;adhoc-alert-ind>([a-z]+)" check_it="true" assign_to="_,state"/>
      <assignstr assign_to="wanted" value="[active]"/>
      <strcmp variable="state" variable2="wanted" check_it="true"/>
      <log message="[user] knows that the alert on [$group_id] is [$state]"/>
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
