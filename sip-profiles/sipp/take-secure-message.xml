<?xml version="1.0" encoding="UTF-8"?>
<!-- Like take-message, for a message under the preconfigured group [keys]. -->
<scenario name="take-secure-message">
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
      <ereg search_in="body" regexp="preconfigured-group-id[^>]*>(&lt;[^>]*>)?([^&lt;]+)" check_it="true" assign_to="_,_,keys_id"/>
      <assignstr assign_to="wanted" value="[keys]"/>
      <strcmp variable="keys_id" variable2="wanted" check_it="true"/>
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
