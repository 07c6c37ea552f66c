<?xml version="1.0" encoding="UTF-8"?>
<!-- The system [partner] sends our [member] the short data of its [caller]. The 200 is that of the
     client. -->
<scenario name="primary-message">
  <!-- The binary parts: SDS SIGNALLING PAYLOAD with time, conversation ID and message ID; DATA
       PAYLOAD with one text. -->
  <send retrans="500"><![CDATA[
    MESSAGE sip:mcdata-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:mcdata-cf@[partner]>;tag=[pid]-[call_number]
    To: <sip:mcdata-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:mcdata-cf@[partner]>
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>ad-hoc-group-sds</request-type>
    <mcdata-request-uri type="Normal"><mcdataURI>[member]</mcdataURI></mcdata-request-uri>
    <mcdata-calling-user-id type="Normal"><mcdataURI>[caller]</mcdataURI></mcdata-calling-user-id>
    <mcdata-calling-group-id type="Normal"><mcdataURI>[group]</mcdataURI></mcdata-calling-group-id>
    </mcdata-Params></mcdatainfo>
    --part
    Content-Type: application/vnd.3gpp.mcdata-signalling

    \x01\x00\x6a\x00\x00\x00\x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x11[id]
    --part
    Content-Type: application/vnd.3gpp.mcdata-payload

    \x03\x01\x78\x00[text_length]\x01[text]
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
