<?xml version="1.0" encoding="UTF-8"?>
<!-- Sends [text] as standalone short data to whoever meets [criteria]. -->
<scenario name="message-by-criteria">
  <!-- The binary parts: SDS SIGNALLING PAYLOAD with time, conversation ID and message ID; DATA
       PAYLOAD with one text. -->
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
    <request-type>ad-hoc-group-sds</request-type>
    <anyExt><comn-participants-criteria>[criteria]</comn-participants-criteria></anyExt>
    </mcdata-Params></mcdatainfo>
    --part
    Content-Type: application/vnd.3gpp.mcdata-signalling

    \x01\x00\x6a\x00\x00\x00\x11\x11\x11\x11\x11\x11\x41\x11\x81\x11\x11\x11\x11\x11\x11\x11[id]
    --part
    Content-Type: application/vnd.3gpp.mcdata-payload

    \x03\x01\x78\x00[text_length]\x01[text]
    --part--
  ]]></send>

  <recv response="202">
    <action>
      <ereg search_in="body" regexp="calling-group-id[^>]*>&lt;[^>]*>([^&lt;]+)" check_it="true" assign_to="_,group_id"/>
      <log message="[user] sent a message to [$group_id]"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
