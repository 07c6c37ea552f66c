<?xml version="1.0" encoding="UTF-8"?>
<!-- The system [partner] takes our list for its [group], and our notifications to add and remove
     users. Each counts as one of [calls]. -->
<scenario name="primary-take-lists">
  <recv request="MESSAGE">
    <action>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="&lt;([^>]+)>" check_it="true" assign_to="_,psi"/>
      <assignstr assign_to="wanted" value="sip:[service]-pf@[domain]"/>
      <strcmp variable="psi" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp="request-uri[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <assignstr assign_to="wanted" value="[group]"/>
      <strcmp variable="group_id" variable2="wanted" check_it="true"/>
      <ereg search_in="body" regexp=">(get-userlist-[a-z-]+-response|[a-z-]+-(add|remove)-participants-request)&lt;" check_it="true" assign_to="_,kind"/>
      <ereg search_in="body" regexp="(&lt;list.*)&lt;/resource-lists>" check_it="true" assign_to="_,users"/>
      <log message="[partner] got [$kind]: [$users]"/>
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
