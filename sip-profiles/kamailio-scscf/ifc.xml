<?xml version="1.0" encoding="UTF-8"?>
<!-- Every user's profile (TS 29.228 annex E). The HSS fills in the identities and the server. -->
<IMSSubscription>
  <PrivateID>$private_id</PrivateID>
  <ServiceProfile>
    <PublicIdentity><Identity>$public_id</Identity></PublicIdentity>

    <!-- Registration. No ServiceInfo: Kamailio would send it in place of the client's REGISTER,
         which holds the access token. -->
    <InitialFilterCriteria>
      <Priority>0</Priority>
      <TriggerPoint>
        <ConditionTypeCNF>0</ConditionTypeCNF>
        <SPT><Group>0</Group><Method>REGISTER</Method></SPT>
      </TriggerPoint>
      <ApplicationServer>
        <ServerName>$server</ServerName>
        <DefaultHandling>0</DefaultHandling>
        <Extension><IncludeRegisterRequest/></Extension>
      </ApplicationServer>
    </InitialFilterCriteria>

    <!-- What the user originates, if it names an MC service or is addressed to one. -->
    <InitialFilterCriteria>
      <Priority>1</Priority>
      <TriggerPoint>
        <ConditionTypeCNF>1</ConditionTypeCNF>
        <SPT><Group>0</Group><SessionCase>0</SessionCase></SPT>
        <SPT><ConditionNegated>1</ConditionNegated><Group>1</Group><Method>REGISTER</Method></SPT>
        <SPT>
          <Group>2</Group>
          <SIPHeader><Header>P-Asserted-Service</Header><Content>.*icsi\.mc(ptt|data).*</Content></SIPHeader>
        </SPT>
        <SPT>
          <Group>2</Group>
          <SIPHeader><Header>To</Header><Content>.*sip:mc(ptt|data)-pf@.*</Content></SIPHeader>
        </SPT>
      </TriggerPoint>
      <ApplicationServer>
        <ServerName>$server</ServerName>
        <DefaultHandling>1</DefaultHandling>
      </ApplicationServer>
    </InitialFilterCriteria>
  </ServiceProfile>
</IMSSubscription>
