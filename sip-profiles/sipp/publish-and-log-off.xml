<?xml version="1.0" encoding="UTF-8"?>
<!-- Publishes that [user], who is registered, answers manually, and logs off after [hold]. -->
<scenario name="publish-and-log-off">
  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 1 PUBLISH
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Event: poc-settings
    Expires: 4294967295
    Content-Type: application/poc-settings+xml
    Content-Length: [len]

    <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">
    <entity id="urn:uuid:00000000-0000-4000-8000-000000000001">
    <am-settings><answer-mode>manual</answer-mode></am-settings>
    </entity></poc-settings>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Expires:" regexp="4294967295" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="SIP-ETag:" regexp="[^ ]+" check_it="true" assign_to="tag"/>
    </action>
  </recv>

  <pause/>

  <send retrans="500"><![CDATA[
    PUBLISH sip:[service]-pf@[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[service]-pf@[domain]>
    Call-ID: [call_id]
    CSeq: 2 PUBLISH
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.[service]
    Event: poc-settings
    SIP-If-Match: [$tag]
    Expires: 0
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Expires:" regexp="^ *0" check_it="true" assign_to="_"/>
      <log message="[user] logged off"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
