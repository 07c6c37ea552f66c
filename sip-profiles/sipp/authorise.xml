<?xml version="1.0" encoding="UTF-8"?>
<!-- Binds [user] with the info body of a service authorisation. The location configuration then
     goes to the port [contact], where take-location can wait for it. -->
<scenario name="authorise">
  <send retrans="500"><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[user]@[domain]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[user]@[local_ip]:[contact];transport=[transport]>
    Supported: path
    Expires: [expires]
    Content-Type: application/vnd.3gpp.[service]-info+xml
    Content-Length: [len]

    <[service]info xmlns="urn:3gpp:ns:[service]Info:1.0"><[service]-Params>
    <[service]-access-token type="Normal"><[service]String>lab</[service]String></[service]-access-token>
    <[service]-client-id type="Normal"><[service]String>urn:uuid:00000000-0000-4000-8000-000000000001</[service]String></[service]-client-id>
    </[service]-Params></[service]info>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;sip:[^>]+>;expires=[1-9]" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
