<?xml version="1.0" encoding="UTF-8"?>
<!-- The system [partner] asks who meets [criteria] for its [group]. The list and later changes come
     in MESSAGEs of their own, which primary-take-lists takes. -->
<scenario name="primary-ask">
  <send retrans="500"><![CDATA[
    MESSAGE sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[service]-cf@[partner]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:[service]-cf@[partner]>
    Accept-Contact: *;+g.3gpp.[icsi];require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]";require;explicit
    P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.[icsi]
    Content-Type: application/vnd.3gpp.[service]-info+xml
    Content-Length: [len]

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    [ask]<[service]-request-uri type="Normal"><[service]URI>[group]</[service]URI></[service]-request-uri>
    <anyExt><[criteria_name]>[criteria]</[criteria_name]>[ask_ext]</anyExt>
    </[service]-Params></[service]info>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Content-Length:" regexp="^ *0$" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
