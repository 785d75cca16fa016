<!-- Refreshes its session for {seconds} seconds. -->
<send retrans="500"><![CDATA[
  UPDATE [next_url] SIP/2.0
  Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
  Max-Forwards: 70
  From: <sip:{name}@ims.example.org>;tag=[pid]
  To: <sip:participating@mcptt.example.org>[peer_tag_param]
  Call-ID: [call_id]
  CSeq: [cseq] UPDATE
  [routes]
  Contact: <sip:{name}@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
  Supported: timer
  Session-Expires: {seconds}
  Content-Length: [len]

]]></send>
<recv response="200">
  <action>
    <ereg regexp="{expect}" search_in="msg" check_it="true" assign_to="seen"/>
  </action>
</recv>
