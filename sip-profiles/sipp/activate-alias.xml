<?xml version="1.0" encoding="UTF-8"?>
<!-- Asks for the functional alias [alias], from its holder if [take_over] is true, and expects the
     notification to give it [status]. -->
<scenario name="activate-alias">
  <send retrans="500"><![CDATA[
    SUBSCRIBE sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 SUBSCRIBE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[service];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]"
    Accept-Contact: *;+g.3gpp.[service];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Event: presence
    Accept: application/pidf+xml
    Expires: 60
    Content-Type: application/vnd.3gpp.[service]-info+xml
    Content-Length: [len]

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    [alias_status]<[service]-request-uri type="Normal"><[service]URI>sip:[user]@[domain]</[service]URI></[service]-request-uri>
    <anyExt>[alias_status_ext]</anyExt>
    </[service]-Params></[service]info>
  ]]></send>

  <recv response="200" rrs="true">
    <action>
      <ereg search_in="hdr" header="To:" regexp=".+" check_it="true" assign_to="to"/>
    </action>
  </recv>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Subscription-State:" regexp="active" check_it="true" assign_to="_"/>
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

  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: publish///[call_id]
    CSeq: 1 PUBLISH
    Accept-Contact: *;+g.3gpp.[service];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Event: presence
    Expires: 4294967295
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.[service]-info+xml

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    <[service]-request-uri type="Normal"><[service]URI>sip:[user]@[domain]</[service]URI></[service]-request-uri>
    </[service]-Params></[service]info>
    --part
    Content-Type: application/pidf+xml

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:[service]PresInfoFA:1.0" entity="sip:[user]@[domain]">
    <tuple id="urn:uuid:00000000-0000-4000-8000-000000000001"><status>
    <fa:functionalAlias functionalAliasID="[alias]"/>
    <fa:take-over>[take_over]</fa:take-over>
    </status></tuple>
    <fa:p-id-fa>wish-1</fa:p-id-fa>
    </presence>
    --part--
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="SIP-ETag:" regexp="." check_it="true" assign_to="_"/>
    </action>
  </recv>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="body" regexp="p-id-fa>wish-1&lt;" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="functionalAliasID=&quot;([^&quot;]+)&quot; status=&quot;([^&quot;]+)&quot;" check_it="true" assign_to="_,name,state"/>
      <assignstr assign_to="wanted" value="[alias]"/>
      <strcmp variable="name" variable2="wanted" check_it="true"/>
      <assignstr assign_to="wanted" value="[status]"/>
      <strcmp variable="state" variable2="wanted" check_it="true"/>
      <log message="[user]: [$name] is [$state]"/>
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

  <send retrans="500"><![CDATA[
    SUBSCRIBE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To:[$to]
    Call-ID: [call_id]
    CSeq: 2 SUBSCRIBE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.[service];+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]"
    Event: presence
    Expires: 0
    Content-Length: 0
  ]]></send>

  <recv response="200"/>

  <recv request="NOTIFY">
    <action>
      <ereg search_in="hdr" header="Subscription-State:" regexp="terminated" check_it="true" assign_to="_"/>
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
