<?xml version="1.0" encoding="UTF-8"?>
<!-- Binds [user] for both services, to be reached at the port [contact]. -->
<scenario name="register">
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
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="&lt;sip:[^>]+>;expires=[1-9]" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
