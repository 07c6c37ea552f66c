<?xml version="1.0" encoding="UTF-8"?>
<!-- Asks where [member] is. The report comes in a MESSAGE of its own, which take-location takes. -->
<scenario name="request-location">
  <send retrans="500"><![CDATA[
    MESSAGE sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Accept-Contact: *;+g.3gpp.[service];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[service]";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.[service]-location-info+xml

    <location-info xmlns="urn:3gpp:ns:[service]LocationInfo:1.0">
    <Request RequestId="where-[call_number]"/>
    </location-info>
    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="[member]"/>
    </list></resource-lists>
    --part--
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="To:" regexp=";tag=." check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="CSeq:" regexp="MESSAGE" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
