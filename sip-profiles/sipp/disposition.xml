<?xml version="1.0" encoding="UTF-8"?>
<!-- Reports to [caller] that the message [id] of [group] has been delivered. -->
<scenario name="disposition">
  <!-- The binary part: SDS NOTIFICATION with its type, time, conversation ID and message ID. -->
  <send retrans="500"><![CDATA[
    MESSAGE sip:mcdata-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:mcdata-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-calling-group-id type="Normal"><mcdataURI>[group]</mcdataURI></mcdata-calling-group-id>
    </mcdata-Params></mcdatainfo>
    --part
    Content-Type: application/resource-lists+xml

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="[caller]"/>
    </list></resource-lists>
    --part
    Content-Type: application/vnd.3gpp.mcdata-signalling

    \x05\x02\x00\x6a\x00\x00\x00\x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x11[id]
    --part--
  ]]></send>

  <recv response="202"/>
</scenario>
