<!-- Accepts that. -->
<send retrans="500"><![CDATA[
  SIP/2.0 200 OK
  [last_Via:]
  [last_From:]
  [last_To:];tag=[pid]
  [last_Call-ID:]
  [last_CSeq:]
  [last_Record-Route:]
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Content-Type: application/sdp
  Content-Length: [len]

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
]]></send>
<recv request="ACK"/>
<nop><action><exec command="echo negotiated [$host]:[$floor] [$host]:[$media]"/></action></nop>
