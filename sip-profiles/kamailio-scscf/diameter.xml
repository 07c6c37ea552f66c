<?xml version="1.0" encoding="UTF-8"?>
<!-- The S-CSCF's side of Cx. The start script adapts the domain, the address and the port. -->
<DiameterPeer FQDN="scscf.a.example" Realm="lab.example" Vendor_Id="10415" Product_Name="CDiameterPeer"
    AcceptUnknownPeers="0" DropUnknownOnDisconnect="1" Tc="30" Workers="1" QueueLength="32"
    TransactionTimeout="5" SessionsHashSize="128" DefaultAuthSessionTimeout="3600" MaxAuthSessionTimeout="3600">
  <Peer FQDN="127.0.0.30" Realm="lab.example" port="3868"/>
  <Auth id="16777216" vendor="10415"/>
  <SupportedVendor vendor="10415"/>
  <DefaultRoute FQDN="127.0.0.30" metric="10"/>
</DiameterPeer>
