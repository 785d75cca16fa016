<!-- Sends a MESSAGE with {field} whose body lacks its boundary, and gets {status}. -->
<send retrans="500"><![CDATA[
  MESSAGE sip:participating@mcptt.example.org SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>
  Call-ID: [call_id]
  CSeq: [cseq] MESSAGE
  {field}
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  no part
]]></send>
<recv response="{status}"/>
