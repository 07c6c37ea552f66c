<?xml version="1.0" encoding="UTF-8"?>
<!-- Raises an emergency alert under the ID [group] for whoever meets [criteria], or cancels it if
     [active] is false. The receipt comes in a MESSAGE of its own, which take-alert takes. -->
<scenario name="alert">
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
    Content-Type: application/vnd.3gpp.[service]-info+xml
    Content-Length: [len]

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    <[service]-request-uri type="Normal"><[service]URI>[group]</[service]URI></[service]-request-uri>
    <anyExt>
    <[criteria_name]>[criteria]</[criteria_name]>
    <adhoc-alert-ind>[active]</adhoc-alert-ind>
    </anyExt>
    </[service]-Params></[service]info>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="To:" regexp=";tag=." check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="CSeq:" regexp="MESSAGE" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
