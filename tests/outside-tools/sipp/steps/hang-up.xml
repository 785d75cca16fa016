<!-- Leaves its call. -->
<send retrans="500"><![CDATA[
  BYE [next_url] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>[peer_tag_param]
  Call-ID: [call_id]
  CSeq: [cseq] BYE
  [routes]
  Content-Length: [len]

]]></send>
<recv response="200"/>
