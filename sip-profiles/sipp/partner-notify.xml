<?xml version="1.0" encoding="UTF-8"?>
<!-- The partner system tells us to add [member] to our [group], or to remove that user if [change]
     is remove. -->
<scenario name="partner-notify">
  <send retrans="500"><![CDATA[
    MESSAGE sip:[service]-cf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]-pf@[partner]>;tag=[pid]-[call_number]
    To: <sip:[service]-cf@[domain]>
    Call-ID: [call_id]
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
    [notify]<[service]-request-uri type="Normal"><[service]URI>[group]</[service]URI></[service]-request-uri>
    <anyExt>[notify_ext]</anyExt>
    </[service]-Params></[service]info>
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
