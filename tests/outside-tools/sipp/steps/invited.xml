<!-- Gets an INVITE, and rings. -->
<recv request="INVITE">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="c=IN IP4 ([0-9.]+)" search_in="body" check_it="true" assign_to="seen,host"/>
    <ereg regexp="m=audio ([0-9]+)" search_in="body" check_it="true" assign_to="seen,media"/>
    <ereg regexp="m=application ([0-9]+) udp MCPTT" search_in="body" check_it="true" assign_to="seen,floor"/>
  </action>
</recv>
<send><![CDATA[
  SIP/2.0 180 Ringing
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]
  [last_Call-ID:]
  [last_CSeq:]
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  [last_Record-Route:]
  Content-Length: [len]

]]></send>
