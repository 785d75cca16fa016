<!-- Affiliates to {group}. -->
<send retrans="500"><![CDATA[
  PUBLISH sip:participating@mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] PUBLISH
  Event: presence
  Expires: 4294967295
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <mcptt-request-uri type="Normal"><mcpttURI>sip:{name}@example.org</mcpttURI></mcptt-request-uri>
  </mcptt-Params></mcpttinfo>

  --part
  Content-Type: application/pidf+xml

  <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:{name}@example.org">
  <tuple id="urn:uuid:[pid]"><status><m:affiliation group="{group}"/></status></tuple>
  </presence>

  --part--
]]></send>
<recv response="200"/>
