<!-- As a core, registers a user whose own REGISTER has {token}. -->
<send retrans="500"><![CDATA[
  REGISTER sip:mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:scscf.example.org>;tag=[pid]
  To: <sip:{name}@ims.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] REGISTER
  Contact: <sip:scscf@[local_ip]:[local_port]>
  Expires: 600000
  Content-Type: message/sip
  Content-Length: [len]

  REGISTER sip:ims.example.org SIP/2.0
  Via: SIP/2.0/UDP radio.invalid;branch=z9hG4bK1
  From: <sip:{name}@ims.example.org>;tag=1
  To: <sip:{name}@ims.example.org>
  Call-ID: 1
  CSeq: 1 REGISTER
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-access-token type="Normal"><mcpttString>{token}</mcpttString></mcptt-access-token>
  </mcptt-Params></mcpttinfo>
]]></send>
<recv response="200"/>
