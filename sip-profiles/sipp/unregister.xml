<?xml version="1.0" encoding="UTF-8"?>
<!-- Logs [user] off from every client. -->
<scenario name="unregister">
  <send retrans="500"><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:[user]@[domain]>;tag=[pid]-[call_number]
    To: <sip:[user]@[domain]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: *
    Expires: 0
    Content-Length: 0
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="msg" regexp="Contact:" check_it_inverse="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
