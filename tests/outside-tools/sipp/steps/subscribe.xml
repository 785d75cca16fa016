<!-- Subscribes to its affiliations, and is notified. -->
<send retrans="500"><![CDATA[
  SUBSCRIBE sip:participating@mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] SUBSCRIBE
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Event: presence
  Accept: application/pidf+xml
  Expires: 4294967295
  Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:{name}@example.org</mcpttURI></mcptt-request-uri>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
<recv request="NOTIFY">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
  </action>
</recv>
<send><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:]
  [last_Call-ID:]
  [last_CSeq:]
  Content-Length: [len]

]]></send>
