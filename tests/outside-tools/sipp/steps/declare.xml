<!-- Sets the indication {indication} to {value} in its call. -->
<send retrans="500"><![CDATA[
  INVITE [next_url] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>[peer_tag_param]
  Call-ID: [call_id]
  CSeq: [cseq] INVITE
  [routes]
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Accept-Contact: *;+g.3gpp.mcptt;require;explicit
  P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
  Supported: timer
  Resource-Priority: mcpttp.15
  Content-Type: multipart/mixed;boundary=part
  Content-Length: [len]

  --part
  Content-Type: application/sdp

  v=0
  o=- 1 1 IN IP4 [local_ip]
  s=-
  c=IN IP4 [local_ip]
  t=0 0
  m=audio {media} RTP/AVP 96
  i=speech
  a=rtpmap:96 AMR-WB/16000/1
  a=fmtp:96 octet-align=1
  a=ssrc:{ssrc} cname:{name}
  m=application {floor} udp MCPTT
  a=fmtp:MCPTT {params}

  --part
  Content-Type: application/vnd.3gpp.mcptt-info+xml

  <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
  <{indication} type="Normal"><mcpttBoolean>{value}</mcpttBoolean></{indication}>
  </mcptt-Params></mcpttinfo>

  --part--
]]></send>
<recv response="100" optional="true"/>
<recv response="200"/>
<send><![CDATA[
  ACK [next_url] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>[peer_tag_param]
  Call-ID: [call_id]
  CSeq: [cseq] ACK
  [routes]
  Content-Length: [len]

]]></send>
