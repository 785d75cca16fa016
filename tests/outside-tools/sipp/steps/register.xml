<!-- Registers with Digest. -->
<send retrans="500"><![CDATA[
  REGISTER sip:ims.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:{name}@ims.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] REGISTER
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Expires: 600
  Content-Length: [len]

]]></send>
<recv response="401" auth="true"/>
<send retrans="500"><![CDATA[
  REGISTER sip:ims.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:{name}@ims.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] REGISTER
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Expires: 600
  [authentication username={name} password={name}]
  Content-Type: application/vnd.3gpp.mcptt-info+xml
  Content-Length: [len]

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-access-token type="Normal"><mcpttString>{token}</mcpttString></mcptt-access-token>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
