<!-- Calls the chat {group} over its pre-established session. -->
<send retrans="500"><![CDATA[
  REFER [next_url] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] REFER
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Refer-To: <cid:list@radio>
  Refer-Sub: false
  Content-ID: <list@radio>
  Content-Type: application/resource-lists+xml
  Content-Length: [len]

  <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
  <entry uri="{group}?body=%3Cmcpttinfo%3E%3Csession-type%3Echat%3C/session-type%3E%3C/mcpttinfo%3E"/>
  </list></resource-lists>
]]></send>
<recv response="200">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
  </action>
</recv>
