<?xml version="1.0" encoding="UTF-8"?>
<!-- Reports where [user] is. A running group whose criteria name a place then invites or drops the
     user. -->
<scenario name="report-location">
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
    Content-Type: application/vnd.3gpp.[service]-location-info+xml
    Content-Length: [len]

    <location-info xmlns="urn:3gpp:ns:[service]LocationInfo:1.0">
    <Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>
    <longitude type="Normal"><threebytes>[longitude]</threebytes></longitude>
    <latitude type="Normal"><threebytes>[latitude]</threebytes></latitude>
    </CurrentCoordinate></CurrentLocation></Report>
    </location-info>
  ]]></send>

  <recv response="200">
    <action>
      <ereg search_in="hdr" header="To:" regexp=";tag=." check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="CSeq:" regexp="MESSAGE" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <Reference variables="_"/>
</scenario>
